/** Reads of data that is several times RAM. */

import { confined, type Contender } from "../harness/contenders";
import type { Dataset, Load } from "../harness/generator";
import { bulk, datasetOf, fill, measure, readBack, roomyFlashMib } from "../harness/measure";
import { emptyPageCache, pageCacheMib, writeBack } from "../harness/page-cache";
import type { Server } from "../harness/server";
import { MIB } from "../harness/units";
import { Sheet, type Figure } from "../report/sheet";
import { paced, rate, recordMemory } from "./gauges";
import { describeData, scaled, scaledMib, withServers } from "./scenario";
import type { Scenario, Settings } from "./scenario";
import { takeTurns, type Trial } from "./turns";

const VALUE_BYTES = 4000;
/** Extstore drops what comes faster than it writes, which must not count against its reads. */
const GENTLE_SETS_PER_SECOND = 20_000;
const GENTLE_SMALL_SETS_PER_SECOND = 250_000;
const PACED_GETS_PER_SECOND = 10_000;
const KEPT = { label: "Kept, %", decimals: 1 };
const MEMORY_WHEN_CACHED: Figure = { label: "RSS and warm page cache, MiB", better: "lower" };

const uniform = (data: Dataset): Load => ({ ...data, pattern: "uniform" });

/** Stands in for data that is far beyond the machine's RAM. */
function uncached(trial: Trial): Trial {
  return { ...trial, beforeTurn: ({ flashFolder }) => emptyPageCache(flashFolder) };
}

async function fillGently(servers: Server[], data: Dataset, setsPerSecond: number): Promise<void> {
  await Promise.all(servers.map((server) => fill(server, data, setsPerSecond)));
  await Promise.all(servers.map((server) => server.untilQuiet()));
  // Or the kernel would write Extstore's pages in the middle of somebody's turn.
  for (const { flashFolder } of servers) writeBack(flashFolder);
}

interface Plan {
  title: string;
  contenders: Contender[];
  timesRam: number;
  use: (sheet: Sheet, servers: Server[], data: Dataset) => Promise<void>;
}

function withFilled({ title, contenders, timesRam, use }: Plan, settings: Settings) {
  const memoryMib = scaledMib(128, settings);
  const data = datasetOf(timesRam * memoryMib * MIB, VALUE_BYTES);
  const setup =
    `${describeData(data)} behind \`-m ${memoryMib}\`. The page cache is emptied before each ` +
    "turn, unless a figure says that it is warm: Extstore's whole file is then in RAM.";
  const sheet = new Sheet(title, setup, contenders);
  const lease = { memoryMib, threads: 1, flashMib: roomyFlashMib(data) };
  return withServers(contenders, lease, settings, async (servers) => {
    await fillGently(servers, data, GENTLE_SETS_PER_SECOND);
    for (const server of servers) {
      sheet.record(server.name, KEPT, Number((await readBack(server, data)).hitPercent));
    }
    await use(sheet, servers, data);
    return sheet;
  });
}

export const flash: Scenario = async (settings) => {
  async function use(sheet: Sheet, servers: Server[], data: Dataset): Promise<void> {
    // These come first, while all that was read back is cached.
    const cached = { load: uniform(data), gauges: [rate("Hits/s, warm page cache", true)] };
    await takeTurns(sheet, servers, [cached], settings);
    const zipf: Load = { ...data, pattern: "zipf" };
    const skewed = { load: zipf, gauges: [rate("Zipf hits/s, warm page cache")], warmUpTurns: 10 };
    await takeTurns(sheet, servers, [skewed], settings);
    for (const { name, usage, flashFolder } of servers) {
      sheet.record(name, MEMORY_WHEN_CACHED, usage.peakRssMib() + pageCacheMib(flashFolder));
    }
    const trials = [
      { load: uniform(data), gauges: [rate("Hits/s", true)] },
      paced(data, PACED_GETS_PER_SECOND),
    ];
    await takeTurns(sheet, servers, trials.map(uncached), settings);
  }
  const contenders = settings.lineUps.onFlash;
  return [
    await withFilled({ title: "Flash, 8 times RAM", contenders, timesRam: 8, use }, settings),
  ];
};

export function flashInContainer(settings: Settings): Promise<Sheet> {
  const use = (sheet: Sheet, servers: Server[], data: Dataset) =>
    takeTurns(
      sheet,
      servers,
      [uncached({ load: uniform(data), gauges: [rate("Hits/s")] })],
      settings,
    );
  const contenders = settings.lineUps.onFlash.map(confined);
  return withFilled({ title: "Flash, io_uring denied", contenders, timesRam: 4, use }, settings);
}

/** Offers more keys than RAM can index, with flash to spare. */
export const small: Scenario = (settings) => {
  const memoryMib = scaledMib(48, settings);
  const data = { keys: scaled(3e6, settings), valueBytes: 200 };
  const sample = { ...uniform(data), ...bulk(data), requests: scaled(200_000, settings) };
  const setup =
    `${describeData(data)} behind \`-m ${memoryMib}\`, with flash to spare. The items held are ` +
    "reckoned from a random sample. The page cache is emptied before each turn.";
  const contenders = settings.lineUps.onFlash;
  const sheet = new Sheet("Small values on flash", setup, contenders);
  const lease = { memoryMib, threads: 1, flashMib: roomyFlashMib(data) };
  return withServers(contenders, lease, settings, async (servers) => {
    await fillGently(servers, data, GENTLE_SMALL_SETS_PER_SECOND);
    for (const server of servers) {
      const { hits, requests } = await measure(server, "sample", sample);
      const held = Number(((data.keys * hits) / requests).toPrecision(3));
      sheet.record(server.name, { label: "Items held", better: "higher", isHeadline: true }, held);
      recordMemory(sheet, server);
    }
    const trial = uncached({ load: uniform(data), gauges: [rate("Hits/s")] });
    await takeTurns(sheet, servers, [trial], settings);
    return [sheet];
  });
};

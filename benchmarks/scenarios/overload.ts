import type { Dataset, Load } from "../harness/generator";
import { datasetOf, fill, measure, readBack, roomyFlashMib } from "../harness/measure";
import type { Measurement } from "../harness/measure";
import type { Server } from "../harness/server";
import { formatNumber } from "../harness/units";
import { Sheet, type Figure } from "../report/sheet";
import { describeData, longRounds, scaled, scaledMib, withServers } from "./scenario";
import type { Scenario } from "./scenario";
import { inOrderOfRound } from "./turns";

const VALUE_BYTES = 16_000;
const WRITERS = { connections: 200, depth: 8 };
/** Enough connections that a get seldom waits behind the reader's own last one. */
const READER = { connections: 100, rate: 2000 };
const HOT_DATA: Dataset = { keys: 1000, firstKey: 1e10, valueBytes: 1000 };

async function flood(sheet: Sheet, server: Server, data: Dataset): Promise<void> {
  await fill(server, HOT_DATA);
  const writes: Load = { ...data, ...WRITERS, pattern: "sequential", setPercent: 100 };
  const reads: Load = { ...HOT_DATA, ...READER, pattern: "uniform" };
  let writers!: Measurement;
  const reader = await measure(server, "reader", reads, {
    during: async () => (writers = await measure(server, "writers", writes)),
  });
  await server.untilQuiet();
  const kept = await readBack(server, data);
  const record = (figure: Figure, value = NaN) => sheet.record(server.name, figure, value);
  record({ label: "Taken, MB/s", better: "higher" }, writers.storedBytes / writers.seconds / 1e6);
  record({ label: "Kept, %", better: "higher", decimals: 1 }, kept.hitPercent);
  record({ label: "Reader's p99, ms", better: "lower", decimals: 1 }, reader.p99Us / 1000);
  record({ label: "Reader's hits, %", decimals: 1 }, reader.hitPercent);
}

/** More is offered than a server can take: it must slow the writers, refuse them or lose data. */
export const overload: Scenario = async (settings) => {
  const memoryMib = scaledMib(128, settings);
  const data = datasetOf(scaled(800e6, settings), VALUE_BYTES);
  const setup =
    `${WRITERS.connections} connections with pipelines of ${WRITERS.depth} store ` +
    `${describeData(data)} behind \`-m ${memoryMib}\`, with flash to spare. Meanwhile a reader ` +
    `gets other keys, ${formatNumber(READER.rate)} a second. Each turn has a fresh server.`;
  const contenders = settings.lineUps.onFlash;
  const sheet = new Sheet("A flood of writes", setup, contenders);
  const lease = { memoryMib, threads: 1, flashMib: roomyFlashMib(data) };
  for (let round = 0; round < longRounds(settings); round++) {
    for (const contender of inOrderOfRound(contenders, round)) {
      await withServers([contender], lease, settings, ([server]) => flood(sheet, server, data));
    }
  }
  return [sheet];
};

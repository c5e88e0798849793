import { readStats, type Stats } from "../harness/client";
import type { Dataset, Load } from "../harness/generator";
import { dataBytes, fill, measure, medianRun, readBack } from "../harness/measure";
import type { Measurement } from "../harness/measure";
import { emptyPageCache, pageCacheMib } from "../harness/page-cache";
import { log } from "../harness/progress";
import type { Contender, Server, Target } from "../harness/server";
import { formatNumber, MIB } from "../harness/units";
import type { Column, RowOf, Table } from "../report/table";
import { describeData, describeTiming, inTurn, labelOf, labelOfAddress } from "./settings";
import { withFlashServer, type Settings, type Workload } from "./settings";

const PACED_GETS_PER_SECOND = 10_000;
/** Of its full speed, at which a server that lost values is filled again. */
const GENTLE_FILL_SHARE = 0.25;

const FILL_COLUMNS = {
  sets: { heading: "Sets/s", chart: "higher is better" },
  keptPercent: { heading: "Kept, %", decimals: 1, chart: "higher is better" },
  writeAmplification: { heading: "Bytes written per value byte", decimals: 2 },
} satisfies Record<string, Column>;

const READ_COLUMNS = {
  uniformHits: { heading: "Uniform hits/s", chart: "higher is better" },
  uniformHitPercent: { heading: "Hits, %", decimals: 1 },
  zipfHits: { heading: "Zipf hits/s", chart: "higher is better" },
  zipfHitPercent: { heading: "Hits, %", decimals: 1 },
  zipfRamPercent: { heading: "Zipf hits from RAM, %", decimals: 1 },
  p99Us: { heading: "Uniform p99, µs", chart: "lower is better" },
  stolenPercent: { heading: "Stolen, %" },
  pacedP99Us: { heading: "p99 at 10k/s, µs" },
  pacedStolenPercent: { heading: "Stolen, %" },
  peakRssMib: { heading: "Peak RSS, MiB" },
  totalMib: { heading: "RSS + page cache, MiB", chart: "lower is better" },
} satisfies Record<string, Column>;

type ReadRow = RowOf<typeof READ_COLUMNS>;

interface Outcome {
  fillRow: RowOf<typeof FILL_COLUMNS>;
  readRows: ReadRow[];
}

interface Filled {
  server: Server;
  folder: string;
  data: Dataset;
}

function ramHitPercent(before: Stats, after: Stats): number | undefined {
  const gained = (name: string) => (after[name] ?? 0) - (before[name] ?? 0);
  const fromRam = gained("tiered_ram_hits");
  const tieredHits = fromRam + gained("tiered_ram_misses");
  if (tieredHits > 0) return (100 * fromRam) / tieredHits;
  if (after.get_extstore === undefined || gained("get_hits") === 0) return undefined;
  return 100 * (1 - gained("get_extstore") / gained("get_hits"));
}

function hitsPerSecond({ hits, seconds }: Measurement): number {
  return hits / seconds;
}

async function read(
  target: Target,
  data: Dataset,
  settings: Settings,
  beforeEachRun?: () => void,
): Promise<ReadRow["figures"]> {
  const run = (step: string, load: Load) => medianRun(target, step, load, settings, beforeEachRun);
  const uniform = await run("uniform", { ...data, pattern: "uniform" });
  const paced = await run("paced", { ...data, pattern: "uniform", rate: PACED_GETS_PER_SECOND });
  // RAM holds what the uniform runs left there, and needs a moment to learn the popular keys.
  await measure(target, "warming up", { ...data, pattern: "zipf", seconds: settings.seconds });
  const before = await readStats(target.address);
  const zipf = await run("zipf", { ...data, pattern: "zipf" });
  return {
    uniformHits: hitsPerSecond(uniform),
    uniformHitPercent: uniform.hitPercent,
    zipfHits: hitsPerSecond(zipf),
    zipfHitPercent: zipf.hitPercent,
    zipfRamPercent: ramHitPercent(before, await readStats(target.address)),
    p99Us: uniform.p99Us,
    stolenPercent: uniform.stolenPercent,
    pacedP99Us: paced.p99Us,
    pacedStolenPercent: paced.stolenPercent,
  };
}

async function readWithCache(
  cache: "warm" | "cold",
  { server, folder, data }: Filled,
  settings: Settings,
): Promise<ReadRow["figures"]> {
  const beforeEachRun = cache === "cold" ? () => emptyPageCache(folder) : undefined;
  const figures = await read(server, data, settings, beforeEachRun);
  const peakRssMib = server.usage.peakRssMib();
  return { ...figures, peakRssMib, totalMib: peakRssMib + pageCacheMib(folder) };
}

/** The server has just had every key read. */
async function readRowsOf(contender: Contender, filled: Filled, settings: Settings) {
  const rows: ReadRow[] = [];
  // Direct I/O has no warm case. For Extstore it comes first, while all that was read is cached.
  for (const cache of contender.isOurs ? (["cold"] as const) : (["warm", "cold"] as const)) {
    log(`  ${cache} page cache`);
    const name = contender.isOurs ? contender.name : `${contender.name}, ${cache}`;
    const figures = await readWithCache(cache, filled, settings);
    rows.push({ ...labelOf(contender), name, figures });
  }
  return rows;
}

async function fillAndCount(server: Server, data: Dataset, rate?: number) {
  const filled = await fill(server, data, rate);
  await server.untilQuiet();
  const writeAmplification = server.usage.writtenBytes() / filled.storedBytes;
  const { hitPercent: keptPercent } = await readBack(server, data);
  return { sets: filled.perSecond, keptPercent, writeAmplification };
}

/** What a server drops at full speed counts against its fill, and should not against its reads. */
async function exercise(contender: Contender, data: Dataset, settings: Settings): Promise<Outcome> {
  const setup = { dir: settings.dir, memoryMib: settings.flashMemory, data };
  const { figures, rows } = await withFlashServer(contender, setup, async (server, folder) => {
    const figures = await fillAndCount(server, data);
    if (figures.keptPercent !== 100) return { figures };
    return { figures, rows: await readRowsOf(contender, { server, folder, data }, settings) };
  });
  const readRows =
    rows ??
    (await withFlashServer(contender, setup, async (server, folder) => {
      await fillAndCount(server, data, Math.ceil(figures.sets * GENTLE_FILL_SHARE));
      return readRowsOf(contender, { server, folder, data }, settings);
    }));
  return { fillRow: { ...labelOf(contender), figures }, readRows };
}

async function exerciseForeign(target: Target, data: Dataset, settings: Settings) {
  const label = labelOfAddress(target.address);
  const sets = (await fill(target, data)).perSecond;
  const keptPercent = (await readBack(target, data)).hitPercent;
  return {
    fillRow: { ...label, figures: { sets, keptPercent } },
    readRows: [{ ...label, figures: await read(target, data, settings) }],
  };
}

function tabulate(outcomes: Outcome[], data: Dataset, settings: Settings): Table[] {
  const { server, flashMemory } = settings;
  const times = formatNumber(dataBytes(data) / (flashMemory * MIB), 1);
  const scale = server ? `${formatNumber(data.keys)} keys` : `data ${times} times RAM`;
  const what = describeData(data) + (server ? "" : ` behind \`-m ${flashMemory}\``);
  return [
    {
      id: `flash-reads-${data.keys}`,
      title: `Flash reads, ${scale}`,
      setup: `${what}, 64 connections, no pipelining. ${describeTiming(settings)}`,
      columns: READ_COLUMNS,
      rows: outcomes.flatMap((outcome) => outcome.readRows),
    },
    {
      id: `flash-fill-${data.keys}`,
      title: `Flash fill, ${scale}`,
      setup:
        "Storing those values as fast as 16 pipelining connections can, then reading all back.",
      columns: FILL_COLUMNS,
      rows: outcomes.map((outcome) => outcome.fillRow),
    },
  ];
}

/** Every contender runs at the largest size; at the others, the best of each side. */
export const flash: Workload = async (settings) => {
  const { ours, portable, extstoreTuned, extstoreDefaults } = settings.contenders;
  const tables: Table[] = [];
  for (const keys of settings.flashKeys) {
    const data = { keys, valueBytes: settings.flashValueBytes };
    log(describeData(data));
    const contenders =
      keys === Math.max(...settings.flashKeys)
        ? [ours, portable, extstoreTuned, extstoreDefaults]
        : [ours, extstoreTuned];
    const outcomes = settings.server
      ? [await exerciseForeign({ address: settings.server }, data, settings)]
      : await inTurn(contenders, (contender) => exercise(contender, data, settings));
    tables.push(...tabulate(outcomes, data, settings));
  }
  return tables;
};

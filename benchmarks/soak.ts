/** `npm run soak`: a long mixed load on a nearly full flash file. */

import { join } from "node:path";
import { withFlash } from "./checks/context";
import { expect } from "./checks/verdict";
import { readStats, requireStat } from "./harness/client";
import { dashcached } from "./harness/contenders";
import { buildGenerator, type Dataset, type Load } from "./harness/generator";
import { measure } from "./harness/measure";
import { createProgram, parseAmount, parseCount, runMain } from "./harness/program";
import type { CommonOptions } from "./harness/program";
import { log } from "./harness/progress";
import type { Server } from "./harness/server";
import { formatBytes, formatNumber, median, MIB } from "./harness/units";

interface Options extends CommonOptions {
  minutes: number;
  memory: number;
  flash: number;
  threads: number;
}

const SIZES = { valueBytes: 16, maxValueBytes: 1_000_000 };
/** The other half are gets. At any moment this leaves four keys in five alive. */
const MIX = { setPercent: 32, expiringPercent: 4, appendPercent: 10, deletePercent: 4 };
const CLIENTS = { connections: 32, depth: 8 };
const FILL_STEP_KEYS = 5000;
const ROUND_SECONDS = 15;
const MIN_ROUNDS = 8;
const NEARLY_FULL_PERCENT = 85;
/** The garbage collector and the pools move RSS by about this much with no leak. */
const RSS_NOISE_MIB = 8;

interface Sample {
  rssMib: number;
  flashPercent: number;
  errors: number;
}

/** Stores as many bytes as the file holds, and so finds how many keys that takes. */
async function fillFile(server: Server, ledger: string, fileBytes: number): Promise<Dataset> {
  const step = { ...SIZES, ...CLIENTS, ledger, keys: FILL_STEP_KEYS, setPercent: 100 };
  let keys = 0;
  for (let storedBytes = 0; storedBytes < fileBytes; keys += FILL_STEP_KEYS) {
    const run = await measure(server, "fill", { ...step, pattern: "sequential", firstKey: keys });
    if (run.errors > 0) throw new Error(`The server refused ${run.errors} sets of the fill.`);
    storedBytes += run.storedBytes;
  }
  log(`Stored ${formatBytes(fileBytes)} under ${formatNumber(keys)} keys`);
  return { ...SIZES, ledger, keys };
}

async function runRound(server: Server, load: Load, fileBytes: number): Promise<Sample> {
  const { perSecond, hitPercent = 0, errors } = await measure(server, "soak", load);
  const stats = await readStats(server.address);
  const percentOfFile = (name: string) => (100 * requireStat(stats, name)) / fileBytes;
  const flashPercent = percentOfFile("tiered_allocated_bytes");
  const rssMib = server.usage.rssMib();
  log(
    `RSS ${formatNumber(rssMib, 1)} MiB; flash ${formatNumber(flashPercent)}% used, ` +
      `${formatNumber(percentOfFile("tiered_entries_bytes"))}% live; ${load.pattern} ` +
      `${formatNumber(perSecond)}/s, ${formatNumber(hitPercent, 1)}% hits`,
  );
  return { rssMib, flashPercent, errors };
}

function judge(samples: Sample[], peakRssMib: number, { memory, threads }: Options): void {
  // The first quarter is left out: RAM is touched only as it fills.
  const quarter = Math.floor(samples.length / 4);
  const rss = samples.map((sample) => sample.rssMib);
  const [early, late] = [median(rss.slice(quarter, 2 * quarter)), median(rss.slice(-quarter))];
  const trend = `${early.toFixed(1)} MiB in the second quarter, ${late.toFixed(1)} in the last`;
  expect(late <= early + RSS_NOISE_MIB, `RSS must stay flat: ${trend}`);
  const boundMib = memory + 80 + 32 * (threads - 1);
  expect(peakRssMib <= boundMib, `RSS must stay within ${boundMib} MiB: ${peakRssMib.toFixed(1)}`);
  const used = median(samples.map((sample) => sample.flashPercent));
  expect(used >= NEARLY_FULL_PERCENT, `the file must be nearly full: ${used.toFixed(0)}%`);
  const errors = samples.reduce((sum, sample) => sum + sample.errors, 0);
  expect(errors === 0, `no request may be refused: ${errors}`);
}

async function soak(server: Server, folder: string, options: Options): Promise<void> {
  const fileBytes = options.flash * MIB;
  const data = await fillFile(server, join(folder, "ledger"), fileBytes);
  const rounds = Math.max(MIN_ROUNDS, Math.ceil((options.minutes * 60) / ROUND_SECONDS));
  const mixed = { ...data, ...MIX, ...CLIENTS, seconds: (options.minutes * 60) / rounds };
  const samples: Sample[] = [];
  for (let round = 0; round < rounds; round++) {
    // Uniform keys work the disk; zipf keys make commands on one key race each other's I/O.
    const pattern = round % 2 === 0 ? "uniform" : "zipf";
    const load: Load = { ...mixed, pattern, multiget: round % 4 >= 2, seed: round % 10_000 };
    samples.push(await runRound(server, load, fileBytes));
  }
  const fetches = requireStat(await readStats(server.address), "tiered_total_fetches");
  const reads = `${formatNumber(fetches)} read from flash`;
  expect(fetches > 0, `every hit was its key's latest value, and flash must take part: ${reads}`);
  judge(samples, server.usage.peakRssMib(), options);
}

runMain(async () => {
  const options = createProgram("soak", "Runs a mixed load, checking every reply and the memory.")
    .option("--minutes <n>", "how long", parseAmount, 15)
    .option("--memory <MiB>", "the server's -m", parseCount, 128)
    .option("--flash <MiB>", "the size of its flash", parseCount, 1024)
    .option("--threads <n>", "its -t", parseCount, 2)
    .parse()
    .opts<Options>();
  buildGenerator();
  const context = { ours: dashcached(options.dashcached), dir: options.dir };
  const setup = { memoryMib: options.memory, sizeMib: options.flash, threads: options.threads };
  await withFlash(context, setup, (server, folder) => soak(server, folder, options));
});

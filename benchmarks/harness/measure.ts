/** The steps that workloads and checks are made of. */

import { startLoad, type Dataset, type Load, type Tally } from "./generator";
import { SERVER_CORE, stolenSeconds } from "./proc";
import { log, status } from "./progress";
import type { Target } from "./server";
import { formatNumber, MIB } from "./units";

export interface Measurement extends Tally {
  perSecond: number;
  /** Unset if there were no gets. */
  hitPercent: number | undefined;
  /** Unset for a server that was not started here. */
  serverCpuUs: number | undefined;
  generatorBusyPercent: number;
  /** Of the server's core, by the hypervisor. Unset for a server that was not started here. */
  stolenPercent: number | undefined;
}

export interface Timing {
  seconds: number;
  repeats: number;
}

export interface MeasureOptions {
  /** The load lasts as long as this does. */
  during?: () => Promise<unknown>;
}

export async function measure(
  target: Target,
  step: string,
  load: Load,
  { during }: MeasureOptions = {},
): Promise<Measurement> {
  const cpuBefore = target.usage?.cpuSeconds() ?? 0;
  const stolenBefore = stolenSeconds(SERVER_CORE);
  const total = load.requests ?? (load.pattern === "sequential" ? load.keys : undefined);
  let begin: () => void;
  const begun = new Promise<void>((resolve) => (begin = resolve));
  const running = startLoad(target.address, load, ({ requests }) => {
    begin();
    const outOf = total === undefined ? "" : ` of ${formatNumber(total)}`;
    status(`  ${step}: ${formatNumber(requests)}${outOf} requests`);
  });
  const companion = during && begun.then(during).finally(() => running.stop());
  const [tally] = await Promise.all([running.finished, companion]);
  const gets = tally.hits + tally.misses;
  const stolenShare = (stolenSeconds(SERVER_CORE) - stolenBefore) / tally.seconds;
  return {
    ...tally,
    perSecond: (tally.requests - tally.errors) / tally.seconds,
    hitPercent: gets > 0 ? (100 * tally.hits) / gets : undefined,
    serverCpuUs: target.usage && ((target.usage.cpuSeconds() - cpuBefore) * 1e6) / tally.requests,
    generatorBusyPercent: Math.min(100, (100 * tally.generatorCpuSeconds) / tally.seconds),
    stolenPercent: target.usage && 100 * stolenShare,
  };
}

export function announce(step: string, result: Measurement): Measurement {
  const { perSecond, hitPercent, errors } = result;
  const hits = hitPercent === undefined ? "" : `, ${formatNumber(hitPercent, 1)}% hits`;
  const refused = errors > 0 ? `, ${formatNumber(errors)} refused` : "";
  log(`  ${step}: ${formatNumber(perSecond)}/s${hits}${refused}`);
  return result;
}

/** Paced runs all have the throughput that was asked for, so their p99 ranks them. */
export function medianOf(runs: Measurement[], { rate }: Load): Measurement {
  const figure = rate === undefined ? "perSecond" : "p99Us";
  return [...runs].sort((a, b) => a[figure] - b[figure])[runs.length >> 1];
}

let runsSoFar = 0;

/** Each run has its own seed, so none replays what another cached. */
export async function medianRun(
  target: Target,
  step: string,
  load: Load,
  { seconds, repeats }: Timing,
  beforeEach?: () => void,
): Promise<Measurement> {
  const runs: Measurement[] = [];
  for (let run = 0; run < repeats; run++) {
    beforeEach?.();
    runs.push(await measure(target, step, { ...load, seconds, seed: ++runsSoFar % 10_000 }));
  }
  return announce(step, medianOf(runs, load));
}

/** Pipelines as deep as fits in about 32 KB. */
export function bulk({ valueBytes }: Dataset): Pick<Load, "connections" | "depth"> {
  return { connections: 16, depth: Math.max(1, Math.min(32, Math.floor(32_000 / valueBytes))) };
}

/** Sets each key once, in order, at full speed or at `rate` a second. */
export async function fill(target: Target, data: Dataset, rate?: number): Promise<Measurement> {
  const load: Load = { ...data, ...bulk(data), pattern: "sequential", setPercent: 100, rate };
  return announce("fill", await measure(target, "fill", load));
}

/** Gets each key once, in order. */
export async function readBack(target: Target, data: Dataset): Promise<Measurement> {
  const load: Load = { ...data, ...bulk(data), pattern: "sequential", multiget: true };
  return announce("read back", await measure(target, "read back", load));
}

export function overwrites(data: Dataset): Load {
  return { ...data, ...bulk(data), pattern: "uniform", setPercent: 100 };
}

export function dataBytes(data: Dataset): number {
  return data.keys * data.valueBytes;
}

export function datasetOf(bytes: number, valueBytes: number): Dataset {
  return { keys: Math.ceil(bytes / valueBytes), valueBytes };
}

/** A flash size in which the data takes under half the room, in whole pages of Extstore's. */
export function roomyFlashMib(data: Dataset): number {
  const pageMib = 64;
  const neededMib = (2 * data.keys * (data.valueBytes + 100)) / MIB;
  return Math.max(1024, Math.ceil(neededMib / pageMib) * pageMib);
}

/** The steps that scenarios and checks are made of. */

import { startLoad, type Dataset, type Load, type Tally } from "./generator";
import { log, status } from "./progress";
import type { Server } from "./server";
import { formatNumber, MIB } from "./units";

export interface Measurement extends Tally {
  perSecond: number;
  /** Unset if there were no gets. */
  hitPercent: number | undefined;
  /** For each request. */
  serverCpuUs: number;
  generatorBusyPercent: number;
}

export interface MeasureOptions {
  /** The load lasts as long as this does. */
  during?: () => Promise<unknown>;
}

export async function measure(
  server: Server,
  step: string,
  load: Load,
  { during }: MeasureOptions = {},
): Promise<Measurement> {
  // The sets of a client that refills count as requests too.
  const planned = load.refill ? undefined : load.requests;
  const total = planned ?? (load.pattern === "sequential" ? load.keys : undefined);
  let begin: () => void;
  const begun = new Promise<void>((resolve) => (begin = resolve));
  const running = startLoad(server.address, load, ({ requests }) => {
    begin();
    const outOf = total === undefined ? "" : ` of ${formatNumber(total)}`;
    status(`  ${step}: ${formatNumber(requests)}${outOf} requests`);
  });
  const companion = during && begun.then(during).finally(() => running.stop());
  const [tally] = await Promise.all([running.finished, companion]).catch((cause: Error) => {
    throw new Error(`${server.name}, ${step}: ${cause.message}`, { cause });
  });
  const gets = tally.hits + tally.misses;
  return {
    ...tally,
    perSecond: (tally.requests - tally.errors) / tally.seconds,
    hitPercent: gets > 0 ? (100 * tally.hits) / gets : undefined,
    serverCpuUs: (tally.serverCpuSeconds * 1e6) / tally.requests,
    generatorBusyPercent: Math.min(100, (100 * tally.generatorCpuSeconds) / tally.seconds),
  };
}

export function announce(step: string, result: Measurement): Measurement {
  const { perSecond, hitPercent, errors } = result;
  const hits = hitPercent === undefined ? "" : `, ${formatNumber(hitPercent, 1)}% hits`;
  const refused = errors > 0 ? `, ${formatNumber(errors)} refused` : "";
  log(`  ${step}: ${formatNumber(perSecond)}/s${hits}${refused}`);
  return result;
}

/** Pipelines as deep as fits in about 32 KB. */
export function bulk({ valueBytes }: Dataset): Pick<Load, "connections" | "depth"> {
  return { connections: 16, depth: Math.max(1, Math.min(32, Math.floor(32_000 / valueBytes))) };
}

/** Sets each key once, in order, at full speed or at `rate` a second. */
export async function fill(server: Server, data: Dataset, rate?: number): Promise<Measurement> {
  const load: Load = { ...data, ...bulk(data), pattern: "sequential", setPercent: 100, rate };
  return announce(`${server.name}, fill`, await measure(server, "fill", load));
}

/** Gets each key once, in order. */
export async function readBack(server: Server, data: Dataset): Promise<Measurement> {
  const load: Load = { ...data, ...bulk(data), pattern: "sequential", multiget: true };
  return announce(`${server.name}, read back`, await measure(server, "read back", load));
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

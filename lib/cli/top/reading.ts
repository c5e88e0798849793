import type { StatValues } from "./stats-client";

/** More than the widest terminal shows. */
export const HISTORY_SAMPLES = 600;

export interface Sample {
  atMs: number;
  stats: StatValues;
}

/** Each rate is the growth per second of the sum of some counters. */
const RATE_COUNTERS = {
  gets: ["cmd_get"],
  sets: ["cmd_set"],
  misses: ["get_misses"],
  hits: ["get_hits"],
  flashFetches: ["get_extstore"],
  bytesIn: ["bytes_read"],
  bytesOut: ["bytes_written"],
  diskBytesRead: ["extstore_bytes_read"],
  diskBytesWritten: ["extstore_bytes_written"],
  storedBytes: ["tiered_written_stored_bytes"],
  defragBytes: ["tiered_written_defrag_bytes"],
  sparedBytes: ["tiered_written_spared_bytes"],
  overheadBytes: ["tiered_written_overhead_bytes"],
  diskReads: ["tiered_disk_reads"],
  diskReadUs: ["tiered_read_us"],
  throttledUs: ["tiered_throttled_us"],
  losses: ["evictions", "extstore_objects_evicted", "miss_from_extstore"],
  cpuSeconds: ["rusage_user", "rusage_system"],
};

/** What happened between two samples, per second. */
export type Rates = Record<keyof typeof RATE_COUNTERS, number>;

/** 0 for a figure that the server does not have. */
export const figure = (stats: StatValues, name: string): number => Number(stats.get(name)) || 0;

export function ratesBetween(before: Sample, after: Sample): Rates {
  const seconds = (after.atMs - before.atMs) / 1000;
  const growth = (name: string) => {
    const total = figure(after.stats, name);
    const earlier = figure(before.stats, name);
    // A counter that fell was reset, or the server restarted: it has counted from zero since.
    return total >= earlier ? total - earlier : total;
  };
  const rates = Object.entries(RATE_COUNTERS).map(([rate, names]) => [
    rate,
    names.reduce((sum, name) => sum + growth(name), 0) / seconds,
  ]);
  return Object.fromEntries(rates) as Rates;
}

/** How the gets ended, as shares that add up to 1. They are NaN if there was no get. */
export function getShares({ hits, misses, flashFetches }: Rates) {
  // Appends and increments fetch too, so there may be more fetches than hits.
  const flashHits = Math.min(hits, flashFetches);
  const gets = hits + misses;
  return { ram: (hits - flashHits) / gets, flash: flashHits / gets, miss: misses / gets };
}

export const ramBytes = (stats: StatValues) => figure(stats, "bytes") + figure(stats, "hash_bytes");

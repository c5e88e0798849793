import { Counter, Gauge } from "../base/stats";
import type { Cluster } from "../server/cluster";

export type CounterName = Exclude<keyof typeof Counter, "COUNT">;
export type GaugeName = Exclude<keyof typeof Gauge, "COUNT">;

export type Totals = Record<
  | CounterName
  | "evictions"
  | "total_connections"
  | "rejected_connections"
  | "listen_disabled_num"
  | "time_in_listen_disabled_us",
  number
>;

/** The whole server's figures at one moment. */
export interface Figures {
  totals: Totals;
  gauges: Record<GaugeName | "flash_oldest_data_age" | "flash_drive_writes_per_day", number>;
}

const DAY_MS = 24 * 60 * 60 * 1000;

/** Totals are since the start: `stats reset` does not reach them. */
export function readFigures(cluster: Cluster): Figures {
  const { stats, connections } = cluster;
  const counters = sumByName<CounterName>(
    Counter,
    stats.map((worker) => worker.counters),
  );
  const sums = sumByName<GaugeName>(
    Gauge,
    stats.map((worker) => worker.gauges),
  );
  const gauges = {
    ...sums,
    tiered_doubted_percent: Math.round(sums.tiered_doubted_percent / stats.length),
    ...oldestData(cluster),
    flash_drive_writes_per_day: driveWritesPerDay(cluster, counters.tiered_bytes_written),
  };
  const totals = {
    total_connections: connections.total,
    rejected_connections: connections.rejected,
    listen_disabled_num: connections.listenDisabledCount,
    time_in_listen_disabled_us: Math.round(connections.listenDisabledUs),
    evictions:
      counters.evictions_ram_full +
      counters.evictions_index_full +
      counters.evictions_write_budget +
      counters.evictions_write_wait,
    ...counters,
  };
  return { totals, gauges };
}

function oldestData(cluster: Cluster) {
  const times = cluster.stats.map(
    ({ gauges }) => gauges[Gauge.tiered_oldest_data_time] || Infinity,
  );
  const seconds = Math.min(...times);
  return {
    tiered_oldest_data_time: seconds === Infinity ? 0 : seconds,
    flash_oldest_data_age: Math.max(0, Math.floor(cluster.nowMs() / 1000) - seconds),
  };
}

/** The average since the start, to three places. The flash files at their limit stand for the drive. */
function driveWritesPerDay(cluster: Cluster, writtenBytes: number): number {
  if (writtenBytes === 0) return 0;
  const days = (cluster.nowMs() - cluster.startedAtMs) / DAY_MS;
  return Math.round((1000 * writtenBytes) / cluster.flashLimitBytes / days) / 1000;
}

function sumByName<Name extends string>(
  names: Record<number, string> & { COUNT: number },
  workers: Float64Array[],
): Record<Name, number> {
  const sums = Array.from({ length: names.COUNT }, (_, index) => [
    names[index],
    Math.round(workers.reduce((sum, worker) => sum + worker[index], 0)),
  ]);
  return Object.fromEntries(sums) as Record<Name, number>;
}

export function subtract<Name extends string>(
  totals: Record<Name, number>,
  baseline: Record<Name, number> | undefined,
): Record<Name, number> {
  if (baseline === undefined) return totals;
  const rest = { ...totals };
  for (const name in rest) rest[name] -= baseline[name];
  return rest;
}

export const uptimeSeconds = (cluster: Cluster): number =>
  Math.floor((cluster.nowMs() - cluster.startedAtMs) / 1000);

/** The flash tier's figures under the names that Extstore gives them. Its page is our region. */
export function extstoreFigures({ totals, gauges }: Figures, limitBytes: number) {
  return {
    get_extstore: totals.tiered_total_fetches,
    recache_from_extstore: totals.tiered_total_uploads,
    miss_from_extstore:
      totals.lost_read_error + totals.lost_corrupt + totals.tiered_unanswered_fetches,
    badcrc_from_extstore: totals.tiered_checksum_errors,
    extstore_compact_rescues: totals.tiered_total_defrags,
    extstore_page_allocs: totals.tiered_regions_opened,
    extstore_page_evictions: totals.tiered_regions_evicted,
    extstore_page_reclaims: totals.tiered_regions_freed,
    extstore_pages_free: gauges.tiered_regions_free,
    extstore_pages_used: gauges.tiered_regions_used,
    extstore_objects_evicted: totals.evictions_flash_full + totals.evictions_not_admitted,
    extstore_objects_read: totals.tiered_total_fetches,
    extstore_objects_written: totals.tiered_total_stashes,
    extstore_objects_used: gauges.tiered_entries,
    extstore_bytes_evicted: totals.tiered_bytes_evicted,
    extstore_bytes_written: totals.tiered_bytes_written,
    extstore_bytes_read: totals.tiered_bytes_read,
    extstore_bytes_used: gauges.tiered_entries_bytes,
    extstore_bytes_fragmented: Math.max(
      0,
      gauges.tiered_allocated_bytes - gauges.tiered_entries_bytes,
    ),
    extstore_limit_maxbytes: limitBytes,
    extstore_io_queue: gauges.tiered_pending_read_cnt,
  };
}

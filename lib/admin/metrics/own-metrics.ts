/** The metrics that Memcached has no name for. */

import { READ_LATENCY_BUCKETS } from "../../base/stats";
import type { Figures } from "../figures";
import type { Cluster, SnapshotStatus, StartOutcome } from "../../server/cluster";
import { type Metric, type Sample, byLabel, counter, gauge, histogram } from "./exposition";
import { insightMetrics } from "./insight-metrics";

export function ownMetrics(cluster: Cluster, figures: Figures): Metric[] {
  const metrics = [
    ...serverMetrics(cluster, figures),
    ...insightMetrics(cluster),
    ...(cluster.config.flash ? tieredMetrics(cluster, figures) : []),
    ...startMetrics(cluster.lastStart),
    ...(cluster.config.crashRecovery === "off" ? [] : crashMetrics(cluster, figures)),
    ...(cluster.config.snapshotFile ? snapshotMetrics(cluster.snapshots) : []),
  ];
  return metrics.map((metric) => ({ ...metric, name: `dashcached_${metric.name}` }));
}

function serverMetrics({ version, io, workers }: Cluster, { totals, gauges }: Figures): Metric[] {
  const labels = {
    version,
    io_backend: io.backend,
    registered_buffers: String(io.registeredBuffers),
    direct_io: String(io.directIo),
  };
  const losses = {
    ram_full: totals.evictions_ram_full,
    index_full: totals.evictions_index_full,
    flash_full: totals.evictions_flash_full,
    not_admitted: totals.evictions_not_admitted,
    write_budget: totals.evictions_write_budget,
    write_wait: totals.evictions_write_wait,
    read_error: totals.lost_read_error,
    corrupt: totals.lost_corrupt,
  };
  const kicks = { idle: totals.idle_kicks, stalled: totals.stall_kicks };
  return [
    gauge("build_info", "The version, and the I/O in use.", [{ value: 1, labels }]),
    gauge("threads", "Shards, each with a thread.", workers.length),
    gauge("resident_memory_bytes", "RAM of the whole process.", process.memoryUsage.rss()),
    gauge("table_bytes", "RAM held by the hash table.", gauges.hash_bytes),
    counter("items_lost_total", "Live items lost, by cause.", byLabel("cause", losses)),
    counter("connections_kicked_total", "Clients closed, by cause.", byLabel("cause", kicks)),
    counter("auth_errors_total", "Failed logins.", totals.auth_errors),
    counter("tls_handshake_errors_total", "Failed TLS handshakes.", totals.ssl_handshake_errors),
  ];
}

function tieredMetrics(cluster: Cluster, { totals, gauges }: Figures): Metric[] {
  const errors = {
    read: totals.tiered_read_errors,
    write: totals.tiered_write_errors,
    grow: totals.tiered_grow_errors,
    checksum: totals.tiered_checksum_errors,
    timeout: totals.tiered_timeouts,
  };
  const latencies = readLatencySamples(cluster, totals.tiered_read_us);
  return [
    gauge("entries", "Items with their value on flash.", gauges.tiered_entries),
    gauge("entries_bytes", "Live bytes on flash.", gauges.tiered_entries_bytes),
    gauge("allocated_bytes", "Flash in regions that are in use.", gauges.tiered_allocated_bytes),
    gauge("capacity_bytes", "The present size of the files.", gauges.tiered_capacity_bytes),
    gauge("limit_bytes", "The size that the files may grow to.", cluster.flashLimitBytes),
    gauge("cold_storage_bytes", "RAM held by cooled values.", gauges.tiered_cold_storage_bytes),
    gauge("warm_bytes", "RAM held by warm values.", gauges.tiered_warm_bytes),
    gauge("cold_keys", "Items whose keys have left RAM too.", gauges.tiered_cold_keys),
    gauge("cold_index_bytes", "RAM held for cold keys.", gauges.tiered_cold_index_bytes),
    gauge("pending_reads", "Flash reads in flight.", gauges.tiered_pending_read_cnt),
    gauge("pending_stashes", "Values on their way to flash.", gauges.tiered_pending_stash_cnt),
    gauge("files_down", "Files that are failing or not answering.", gauges.tiered_files_down),
    counter("ram_hits_total", "Values found in RAM.", totals.tiered_ram_hits),
    counter("ram_cool_hits_total", "Cooled values found in RAM.", totals.tiered_ram_cool_hits),
    counter("ram_misses_total", "Values found only on flash.", totals.tiered_ram_misses),
    counter("stashes_total", "Values written to flash.", totals.tiered_total_stashes),
    counter("cancels_total", "Stashes overtaken by a change.", totals.tiered_total_cancels),
    counter("fetches_total", "Values asked of flash.", totals.tiered_total_fetches),
    counter("deletes_total", "Flash copies freed.", totals.tiered_total_deletes),
    counter("uploads_total", "Values brought back into RAM.", totals.tiered_total_uploads),
    counter("defrags_total", "Values rewritten on flash.", totals.tiered_total_defrags),
    counter("demotions_total", "Keys that left RAM.", totals.tiered_total_demotions),
    counter("reinstatements_total", "Keys that came back.", totals.tiered_total_reinstatements),
    counter("cold_key_reads_total", "Reads to settle a cold key.", totals.tiered_cold_key_reads),
    counter(
      "cold_key_collisions_total",
      "Those that found another key.",
      totals.tiered_cold_key_collisions,
    ),
    counter("disk_reads_total", "Reads sent to the disk.", totals.tiered_disk_reads),
    counter("disk_writes_total", "Writes sent to the disk.", totals.tiered_disk_writes),
    counter("read_bytes_total", "Bytes read from the disk.", totals.tiered_bytes_read),
    counter("written_bytes_total", "Bytes written to the disk.", totals.tiered_bytes_written),
    counter("errors_total", "Disk faults, by kind.", byLabel("kind", errors)),
    counter(
      "throttled_seconds_total",
      "Time that shards held writers back.",
      totals.tiered_throttled_us / 1e6,
    ),
    histogram("read_duration_seconds", "Latency of flash reads.", latencies),
    ...wearMetrics({ totals, gauges }),
  ].map((metric) => ({ ...metric, name: `tiered_${metric.name}` }));
}

function wearMetrics({ totals, gauges }: Figures): Metric[] {
  const causes = {
    stored: totals.tiered_written_stored_bytes,
    defrag: totals.tiered_written_defrag_bytes,
    spared: totals.tiered_written_spared_bytes,
    overhead: totals.tiered_written_overhead_bytes,
  };
  return [
    counter("wear_bytes_total", "Bytes written to the disk, by cause.", byLabel("cause", causes)),
    gauge("held_bytes", "RAM of values that are unwritten for now.", gauges.tiered_held_bytes),
    gauge("doubted_ratio", "Refills that admission doubts.", gauges.tiered_doubted_percent / 100),
    gauge("shards_behind", "Shards that hold writers for long.", gauges.tiered_shards_behind),
    gauge("oldest_data_age_seconds", "Age of the oldest region.", gauges.flash_oldest_data_age),
  ];
}

function readLatencySamples({ stats }: Cluster, sumUs: number): Sample[] {
  const samples: Sample[] = [];
  let count = 0;
  for (let bucket = 0; bucket < READ_LATENCY_BUCKETS; bucket++) {
    for (const worker of stats) count += worker.readLatencies[bucket];
    const le = bucket === READ_LATENCY_BUCKETS - 1 ? "+Inf" : String(2 ** (bucket + 4) / 1e6);
    samples.push({ suffix: "_bucket", labels: { le }, value: count });
  }
  return [...samples, { suffix: "_sum", value: sumUs / 1e6 }, { suffix: "_count", value: count }];
}

function startMetrics({ kind, items, mayBeStale }: StartOutcome): Metric[] {
  const kinds = { cold: 0, warm: 0, recovered: 0, restored: 0, [kind]: 1 };
  return [
    gauge("last_start", "1 for the way that the server started.", byLabel("kind", kinds)),
    gauge("last_start_items", "The items that it started with.", items),
    gauge("last_start_may_be_stale", "1 if some of them may be old values.", Number(mayBeStale)),
  ];
}

function crashMetrics({ isGuarded }: Cluster, { totals, gauges }: Figures): Metric[] {
  const shards = isGuarded ? gauges.crash_protected_shards : 0;
  return [
    gauge("protected_shards", "Shards that a crash now would leave recoverable.", shards),
    counter(
      "written_bytes_total",
      "Bytes of notes and catalog written.",
      totals.crash_bytes_written,
    ),
    counter("write_errors_total", "Failed writes of them.", totals.crash_write_errors),
    counter("checkpoints_total", "Times that the notes were restated.", totals.crash_checkpoints),
  ].map((metric) => ({ ...metric, name: `crash_${metric.name}` }));
}

function snapshotMetrics({ running, completed, failed, last }: SnapshotStatus): Metric[] {
  const metrics = [
    gauge("snapshot_running", "1 while a snapshot is written.", Number(running)),
    counter(
      "snapshots_total",
      "Snapshots, by outcome.",
      byLabel("status", { ok: completed, failed }),
    ),
  ];
  if (last === undefined) return metrics;
  return [
    ...metrics,
    gauge("snapshot_last_success", "1 if the last snapshot succeeded.", Number(last.ok)),
    gauge("snapshot_last_timestamp_seconds", "When it was taken.", last.atSeconds),
    gauge("snapshot_last_duration_seconds", "How long it took.", last.durationMs / 1000),
    gauge("snapshot_last_bytes", "Its size.", last.bytes),
    gauge("snapshot_last_items", "The items in it.", last.items),
  ];
}

/**
 * The figures that each worker keeps in memory shared with the main thread, which reads them
 * without disturbing it. Members carry the names that `stats` prints.
 */

/** Totals since the start. They are summed over the workers. */
export enum Counter {
  cmd_get,
  cmd_set,
  cmd_touch,
  cmd_meta,
  /** The one figure that the main thread writes, among the first worker's. */
  cmd_flush,
  get_hits,
  get_misses,
  get_expired,
  get_flushed,
  /** Gets of another shard's keys that were answered where they arrived. */
  direct_gets,
  delete_hits,
  delete_misses,
  incr_hits,
  incr_misses,
  decr_hits,
  decr_misses,
  cas_hits,
  cas_misses,
  cas_badval,
  touch_hits,
  touch_misses,
  store_too_large,
  store_no_memory,
  total_items,
  auth_cmds,
  auth_errors,
  bytes_read,
  bytes_written,
  idle_kicks,
  /** Connections closed for sitting on memory that others were waiting for. */
  stall_kicks,
  ssl_handshake_errors,
  /** Expired items freed, by whatever found them. */
  reclaimed,
  expired_unfetched,
  crawler_reclaimed,
  crawler_items_checked,
  /** Items lost because RAM was full, with no flash to take their values. */
  evictions_ram_full,
  /** Items lost because keys, and values too small for flash, filled RAM. */
  evictions_index_full,
  /** Items lost because flash was full. */
  evictions_flash_full,
  /** Items lost because a full flash refused a value that was unlikely to be read. */
  evictions_not_admitted,
  /** Items lost because the write budget was spent. */
  evictions_write_budget,
  /** Items lost so that writers need not wait any longer for the disk. */
  evictions_write_wait,
  /** Items lost to a failed or short read, or to an unanswered one that was to change them. */
  lost_read_error,
  /** Items lost because flash gave back other bytes than were written. */
  lost_corrupt,
  evicted_unfetched,
  evicted_nonzero,
  moves_to_cold,
  moves_to_warm,
  tiered_total_stashes,
  tiered_total_cancels,
  /** Values asked of flash. Several may share one of `tiered_disk_reads`. */
  tiered_total_fetches,
  tiered_total_deletes,
  tiered_total_uploads,
  /** Values rewritten, to empty a sparse region or to spare them an eviction. */
  tiered_total_defrags,
  /** Keys that left RAM for the cold index, and keys that came back. */
  tiered_total_demotions,
  tiered_total_reinstatements,
  /** Records that commands had read for the tag of a cold key, and those that were another key's. */
  tiered_cold_key_reads,
  tiered_cold_key_collisions,
  tiered_ram_hits,
  tiered_ram_misses,
  tiered_ram_cool_hits,
  tiered_disk_reads,
  tiered_disk_writes,
  tiered_bytes_read,
  tiered_bytes_written,
  /** The bytes written, by cause. They are counted a moment earlier, when a write is decided on. */
  tiered_written_stored_bytes,
  tiered_written_defrag_bytes,
  tiered_written_spared_bytes,
  tiered_written_overhead_bytes,
  tiered_bytes_evicted,
  tiered_read_errors,
  tiered_write_errors,
  tiered_grow_errors,
  tiered_checksum_errors,
  tiered_timeouts,
  /** Gets that missed because the disk did not answer. Their items are still there. */
  tiered_unanswered_fetches,
  tiered_regions_opened,
  tiered_regions_freed,
  tiered_regions_defragmented,
  tiered_regions_evicted,
  /** Time for which a shard kept writers waiting for the disk. */
  tiered_throttled_us,
  /** The sum of the latencies in the read histogram. */
  tiered_read_us,
  /** The part of the overhead that is crash notes and the catalog. */
  crash_bytes_written,
  crash_write_errors,
  crash_checkpoints,
  COUNT,
}

/** Present amounts, as of the end of the worker's last turn. They are summed too. */
export enum Gauge {
  curr_items,
  /** RAM held by records and values. */
  bytes,
  hash_bytes,
  /** What the ledger counts against its clients, and how many accounts wait for more. */
  client_memory_bytes,
  client_memory_waiters,
  /** Items whose value is on flash, whether or not a copy is in RAM. */
  tiered_entries,
  tiered_entries_bytes,
  /** Flash in regions that are in use, with their dead records and padding. */
  tiered_allocated_bytes,
  /** The files' present size. */
  tiered_capacity_bytes,
  tiered_pending_read_cnt,
  /** Values on their way to flash: queued, buffered or being written. */
  tiered_pending_stash_cnt,
  /** RAM held by cooled values. */
  tiered_cold_storage_bytes,
  tiered_warm_bytes,
  /** Items whose keys have left RAM too, and the RAM that their index takes. */
  tiered_cold_keys,
  tiered_cold_index_bytes,
  /** RAM held by values that stay unwritten until it is wanted. */
  tiered_held_bytes,
  /** The share of refills that admission doubts. The shards' figures are averaged. */
  tiered_doubted_percent,
  /** Shards that have held writers for most of the last few seconds. */
  tiered_shards_behind,
  /** When the oldest region in use was begun, in Unix seconds, or 0. The earliest is taken. */
  tiered_oldest_data_time,
  tiered_regions_used,
  tiered_regions_free,
  /** Flash files that are failing or not answering. */
  tiered_files_down,
  /** Shards whose crash notes are whole. */
  crash_protected_shards,
  COUNT,
}

/** Bucket `i` counts flash reads of up to `2 ** (i + 4)` µs; the last, all slower ones. */
export const READ_LATENCY_BUCKETS = 18;

/** One worker's figures. Only that worker writes them. */
export class Stats {
  readonly counters: Float64Array;
  readonly gauges: Float64Array;
  readonly readLatencies: Float64Array;

  constructor(
    readonly buffer = new SharedArrayBuffer(
      8 * (Counter.COUNT + Gauge.COUNT + READ_LATENCY_BUCKETS),
    ),
  ) {
    this.counters = new Float64Array(buffer, 0, Counter.COUNT);
    this.gauges = new Float64Array(buffer, 8 * Counter.COUNT, Gauge.COUNT);
    this.readLatencies = new Float64Array(buffer, 8 * (Counter.COUNT + Gauge.COUNT));
  }

  recordReadLatency(us: number): void {
    const bucket = us <= 16 ? 0 : 28 - Math.clz32(Math.ceil(us) - 1);
    this.readLatencies[Math.min(bucket, READ_LATENCY_BUCKETS - 1)]++;
    this.counters[Counter.tiered_read_us] += us;
  }
}

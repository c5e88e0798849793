/** The metrics that memcached_exporter has, under its names, so that its dashboards work. */

import { SlabClass } from "../../protocol/slab-class";
import { PROTOCOL_VERSION } from "../../protocol/version";
import { type Figures, extstoreFigures, uptimeSeconds } from "../figures";
import { evictedIdleSeconds } from "../item-reports";
import type { Cluster } from "../../server/cluster";
import type { CommandCounts } from "./command-counts";
import { type Metric, byLabel, counter, gauge } from "./exposition";

export function memcachedMetrics(
  cluster: Cluster,
  figures: Figures,
  isHealthy: boolean,
  commands: CommandCounts,
): Metric[] {
  const metrics = [
    gauge("up", "1 while every shard answers.", Number(isHealthy)),
    ...processMetrics(cluster),
    ...connectionMetrics(cluster, figures),
    counter("commands_total", "Commands, by outcome.", commands.samples(figures.totals)),
    ...itemMetrics(cluster, figures),
    ...slabMetrics(cluster, figures),
    ...(cluster.config.flash ? extstoreMetrics(cluster, figures) : []),
  ];
  return metrics.map((metric) => ({ ...metric, name: `memcached_${metric.name}` }));
}

function processMetrics(cluster: Cluster): Metric[] {
  const cpuUs = process.cpuUsage();
  return [
    gauge(
      "version",
      "The Memcached version served.",
      byLabel("version", { [PROTOCOL_VERSION]: 1 }),
    ),
    counter("uptime_seconds", "Time since the start.", uptimeSeconds(cluster)),
    gauge("time_seconds", "Unix time, by the server.", Math.floor(cluster.nowMs() / 1000)),
    counter("process_user_cpu_seconds_total", "CPU time in user mode.", cpuUs.user / 1e6),
    counter("process_system_cpu_seconds_total", "CPU time in the kernel.", cpuUs.system / 1e6),
  ];
}

function connectionMetrics({ config, connections }: Cluster, { totals }: Figures): Metric[] {
  return [
    gauge("current_connections", "Open connections.", connections.current),
    gauge("max_connections", "The connection limit.", config.maxConnections),
    gauge("accepting_connections", "1 while accepting.", Number(connections.accepting)),
    counter("connections_total", "Connections accepted.", totals.total_connections),
    counter("connections_rejected_total", "Refused at the limit.", totals.rejected_connections),
    counter(
      "connections_listener_disabled_total",
      "Pauses in accepting.",
      totals.listen_disabled_num,
    ),
    counter("read_bytes_total", "Bytes from clients.", totals.bytes_read),
    counter("written_bytes_total", "Bytes to clients.", totals.bytes_written),
  ];
}

function itemMetrics({ config }: Cluster, { totals, gauges }: Figures): Metric[] {
  return [
    gauge("current_items", "Items held, in RAM or on flash.", gauges.curr_items),
    gauge("current_bytes", "RAM held by records and values.", gauges.bytes),
    gauge("limit_bytes", "The RAM limit.", config.memoryBytes),
    gauge("malloced_bytes", "RAM held by items and the table.", gauges.bytes + gauges.hash_bytes),
    counter("items_total", "Items stored.", totals.total_items),
    counter("items_evicted_total", "Items evicted for want of RAM.", totals.evictions),
    counter("items_reclaimed_total", "Expired items freed.", totals.reclaimed),
    counter("item_too_large_total", "Stores refused for their size.", totals.store_too_large),
    counter("item_no_memory_total", "Stores refused for want of RAM.", totals.store_no_memory),
    counter("lru_crawler_reclaimed_total", "Items freed by the sweep.", totals.crawler_reclaimed),
    counter("lru_crawler_items_checked_total", "Items swept over.", totals.crawler_items_checked),
    counter("lru_crawler_moves_to_cold_total", "Moves into probation.", totals.moves_to_cold),
    counter("lru_crawler_moves_to_warm_total", "Moves out of probation.", totals.moves_to_warm),
  ];
}

/** As in `stats items`, every item is in one class. */
function slabMetrics(cluster: Cluster, { totals, gauges }: Figures): Metric[] {
  const labels = { slab: `${SlabClass.ONLY}` };
  return [
    gauge("current_items", "Items held.", gauges.curr_items),
    gauge("mem_requested_bytes", "RAM held by records and values.", gauges.bytes),
    gauge(
      "items_evicted_time_seconds",
      "The last victim's idle time.",
      evictedIdleSeconds(cluster),
    ),
    counter("items_evicted_total", "Items evicted for want of RAM.", totals.evictions),
    counter("items_evicted_nonzero_total", "Those that had an expiry.", totals.evicted_nonzero),
    counter("items_evicted_unfetched_total", "Those never read.", totals.evicted_unfetched),
    counter("items_reclaimed_total", "Expired items freed.", totals.reclaimed),
    counter("items_expired_unfetched_total", "Those never read.", totals.expired_unfetched),
    counter("items_outofmemory_total", "Stores refused for want of RAM.", totals.store_no_memory),
  ].map(({ name, samples: [{ value }], ...rest }) => ({
    ...rest,
    name: `slab_${name}`,
    samples: [{ value, labels }],
  }));
}

function extstoreMetrics(cluster: Cluster, figures: Figures): Metric[] {
  const flash = extstoreFigures(figures, cluster.flashLimitBytes);
  return [
    counter("compact_rescued_total", "Values rewritten.", flash.extstore_compact_rescues),
    counter("pages_allocated_total", "Regions opened.", flash.extstore_page_allocs),
    counter("pages_evicted_total", "Regions evicted.", flash.extstore_page_evictions),
    counter("pages_reclaimed_total", "Regions freed.", flash.extstore_page_reclaims),
    gauge("pages_free", "Free regions.", flash.extstore_pages_free),
    gauge("pages_used", "Regions in use.", flash.extstore_pages_used),
    counter("objects_evicted_total", "Items evicted from flash.", flash.extstore_objects_evicted),
    counter("objects_read_total", "Values asked of flash.", flash.extstore_objects_read),
    counter("objects_written_total", "Values written to flash.", flash.extstore_objects_written),
    gauge("objects_used", "Values on flash.", flash.extstore_objects_used),
    counter("bytes_evicted_total", "Bytes evicted from flash.", flash.extstore_bytes_evicted),
    counter("bytes_written_total", "Bytes written to flash.", flash.extstore_bytes_written),
    counter("bytes_read_total", "Bytes read from flash.", flash.extstore_bytes_read),
    gauge("bytes_used", "Live bytes on flash.", flash.extstore_bytes_used),
    gauge("bytes_fragmented", "Dead bytes in used regions.", flash.extstore_bytes_fragmented),
    gauge("bytes_limit", "The flash limit.", flash.extstore_limit_maxbytes),
    gauge("io_queue_depth", "Flash reads in flight.", flash.extstore_io_queue),
  ].map((metric) => ({ ...metric, name: `extstore_${metric.name}` }));
}

import { PROTOCOL_VERSION } from "../protocol/version";
import type { Cluster, SnapshotStatus } from "../server/cluster";
import { type Fields, zeros } from "./fields";
import { type Figures, extstoreFigures, uptimeSeconds } from "./figures";

const CONSTANTS = zeros(`reserved_fds conn_yields evicted_active response_obj_oom
  response_obj_count response_obj_bytes read_buf_count read_buf_bytes read_buf_bytes_free
  read_buf_oom hash_power_level hash_is_expanding slab_reassign_rescues
  slab_reassign_chunk_rescues slab_reassign_inline_reclaim slab_reassign_busy_items
  slab_reassign_busy_deletes slab_reassign_busy_nomem slab_reassign_running slabs_moved
  slab_global_page_pool lru_maintainer_juggles malloc_fails unexpected_napi_ids
  round_robin_fallback lrutail_reflocked moves_within_lru direct_reclaims lru_bumps_dropped`);

const EXTSTORE_CONSTANTS = zeros(`get_aborted_extstore get_oom_extstore extstore_compact_lost
  extstore_compact_skipped extstore_compact_resc_cold extstore_compact_resc_old
  extstore_memory_pressure`);

/** The reply to a bare `stats`. `admin` has the figures of dumps and watchers. */
export function generalStats(cluster: Cluster, figures: Figures, admin: Fields): Fields {
  const { config, connections } = cluster;
  const cpuUs = process.cpuUsage();
  return {
    pid: process.pid,
    uptime: uptimeSeconds(cluster),
    time: Math.floor(cluster.nowMs() / 1000),
    version: PROTOCOL_VERSION,
    libevent: "none",
    pointer_size: 64,
    rusage_user: (cpuUs.user / 1e6).toFixed(6),
    rusage_system: (cpuUs.system / 1e6).toFixed(6),
    dashcached_version: cluster.version,
    rss_bytes: process.memoryUsage.rss(),
    threads: cluster.workers.length,
    limit_maxbytes: config.memoryBytes,
    max_connections: config.maxConnections,
    curr_connections: connections.current,
    connection_structures: connections.current,
    accepting_conns: Number(connections.accepting),
    ...figures.totals,
    ...figures.gauges,
    ...tieredStats(cluster, figures),
    ...(config.flash && extstoreFigures(figures, cluster.flashLimitBytes)),
    ...(config.flash && EXTSTORE_CONSTANTS),
    ...(config.tls && tlsStats(cluster)),
    ...snapshotStats(cluster.snapshots),
    ...startStats(cluster, figures),
    ...admin,
    ...CONSTANTS,
    slab_reassign_last_busy_status: "none",
  };
}

export function tieredStats(cluster: Cluster, { totals, gauges }: Figures): Fields {
  const all = Object.entries({ ...gauges, tiered_limit_bytes: cluster.flashLimitBytes, ...totals });
  return Object.fromEntries(all.filter(([name]) => name.startsWith("tiered_")));
}

function tlsStats(cluster: Cluster): Fields {
  return {
    time_since_server_cert_refresh: Math.floor((cluster.nowMs() - cluster.tlsLoadedAtMs) / 1000),
    ssl_proto_errors: 0,
  };
}

function startStats({ lastStart, isGuarded }: Cluster, { gauges }: Figures): Fields {
  return {
    last_start: lastStart.kind,
    last_start_items: lastStart.items,
    last_start_may_be_stale: Number(lastStart.mayBeStale),
    crash_protected_shards: isGuarded ? gauges.crash_protected_shards : 0,
  };
}

function snapshotStats({ running, completed, failed, last }: SnapshotStatus): Fields {
  const outcome = last?.ok ? "ok" : "failed";
  return {
    snapshot_running: Number(running),
    snapshots_completed: completed,
    snapshots_failed: failed,
    snapshot_last_status: last ? outcome : "none",
    snapshot_last_time: Math.floor(last?.atSeconds ?? 0),
    snapshot_last_duration_ms: Math.round(last?.durationMs ?? 0),
    snapshot_last_bytes: last?.bytes ?? 0,
    snapshot_last_items: last?.items ?? 0,
  };
}

import type { Cluster } from "../server/cluster";
import type { Config, FlashConfig } from "../server/config";
import type { Fields } from "./fields";

/** Memcached's defaults, for the settings of mechanisms that have no counterpart here. */
const CONSTANTS: Fields = {
  udpport: 0,
  growth_factor: "1.25",
  chunk_size: 48,
  reqs_per_event: 20,
  hashpower_init: 0,
  slab_reassign: true,
  slab_automove: 1,
  slab_automove_ratio: "0.80",
  slab_automove_window: 30,
  slab_automove_freeratio: "0.010",
  slab_chunk_max: 524288,
  lru_crawler_sleep: 100,
  lru_crawler_tocrawl: 0,
  tail_repair_time: 0,
  hash_algorithm: "dashcached",
  lru_maintainer_thread: true,
  lru_segmented: true,
  hot_lru_pct: 20,
  warm_lru_pct: 40,
  hot_max_factor: "0.20",
  warm_max_factor: "2.00",
  temp_lru: false,
  temporary_ttl: 61,
  worker_logbuf_size: 65536,
  read_buf_mem_limit: 0,
  track_sizes: true,
  inline_ascii_response: false,
  ext_recache_rate: 2000,
  ext_wbuf_size: 4194304,
  ext_compact_under: 0,
  ext_drop_under: 0,
  ext_max_sleep: 1000000,
  ext_max_frag: "0.80",
  ext_drop_unread: false,
  ssl_keyformat: 1,
  ssl_wbuf_size: 16384,
  ssl_session_cache: false,
  ssl_kernel_tls: false,
  num_napi_ids: 0,
  client_flags_size: 4,
};

const VERIFY_MODES = { none: 0, optional: 1, required: 2 };

/** The reply to `stats settings`. `admin` has the settings that only admin commands use. */
export function settingsStats(cluster: Cluster, admin: Fields): Fields {
  const { config, io } = cluster;
  return {
    maxbytes: config.memoryBytes,
    maxconns: config.maxConnections,
    ...listenerSettings(cluster),
    verbosity: config.verbosity,
    evictions: config.evictions ? "on" : "off",
    shutdown_command: config.shutdownEnabled,
    num_threads: cluster.workers.length,
    num_threads_per_udp: cluster.workers.length,
    cas_enabled: config.cas,
    tcp_backlog: config.backlog,
    auth_enabled_sasl: config.auth?.kind === "sasl",
    auth_enabled_ascii: config.auth?.kind === "text" && config.auth.path,
    item_size_max: config.maxItemBytes,
    maxconns_fast: config.maxConnectionsFast,
    flush_enabled: config.flushEnabled,
    dump_enabled: config.dumpEnabled,
    watch_enabled: config.watchEnabled,
    idle_timeout: config.idleTimeoutSeconds,
    as_memcached: config.asMemcached,
    process_memory: Number.isFinite(config.processMemoryBytes) ? config.processMemoryBytes : 0,
    lock_memory: config.lockMemory,
    memory_file: config.stateFile ?? "NULL",
    crash_recovery: config.crashRecovery,
    snapshot_file: config.snapshotFile ?? "NULL",
    snapshot_interval: config.snapshotIntervalSeconds,
    ...admin,
    ...tlsSettings(config),
    io_backend: io.backend,
    io_backend_requested: config.io,
    io_registered_buffers: io.registeredBuffers,
    io_direct: io.directIo,
    ext_item_size: config.flash?.minValueBytes ?? 0,
    ext_item_age: config.flash ? itemAgeSeconds(config.flash) : 0,
    ext_low_ttl: config.flash?.lowTtlSeconds ?? 0,
    ...(config.flash && flashSettings(config.flash, cluster.flashLimitBytes)),
    ignored_options: Object.keys(config.ignored).join(",") || "NULL",
    ...CONSTANTS,
  };
}

function listenerSettings({ config, listeners }: Cluster): Fields {
  const hosts = config.listeners.flatMap((each) => (each.kind === "tcp" ? [each.host] : []));
  const unix = config.listeners.find((each) => each.kind === "unix");
  const protocol = config.listeners[0].protocol;
  return {
    tcpport: listeners.find((each) => each.port !== undefined)?.port ?? 0,
    inter: [...new Set(hosts)].join(",") || "NULL",
    domain_socket: unix?.path ?? "NULL",
    umask: (unix?.mode ?? 0o700).toString(8),
    binding_protocol: protocol === "auto" ? "auto-negotiate" : protocol,
  };
}

function tlsSettings({ tls }: Config): Fields {
  return {
    ssl_enabled: tls !== undefined,
    ssl_chain_cert: tls?.chainCertPath ?? "NULL",
    ssl_key: tls?.keyPath ?? "NULL",
    ssl_verify_mode: VERIFY_MODES[tls?.clientCertificate ?? "none"],
    ssl_ciphers: tls?.ciphers ?? "NULL",
    ssl_ca_cert: tls?.caCertPath ?? "NULL",
    ssl_min_version:
      tls?.minVersion === "TLSv1" ? "tlsv1.0" : (tls?.minVersion ?? "TLSv1.2").toLowerCase(),
  };
}

const limitOrNone = (limit: number) => (limit === Infinity ? "none" : limit);

/** With no age set, this is the one that is most like the write policy. Extstore's is the largest. */
function itemAgeSeconds(flash: FlashConfig): number {
  return flash.itemAgeSeconds ?? (flash.writePolicy === "lazy" ? 2 ** 32 - 1 : 0);
}

function flashSettings(flash: FlashConfig, limitBytes: number): Fields {
  return {
    tiered_prefix: flash.devices.map((device) => device.prefix).join(","),
    tiered_max_file_size: limitBytes,
    tiered_offload_threshold: flash.offloadThreshold,
    tiered_upload_threshold: flash.uploadThreshold,
    tiered_write_policy: flash.writePolicy,
    tiered_write_budget: limitOrNone(Math.round(flash.writeBudgetBytesPerSecond)),
    tiered_max_write_wait: limitOrNone(flash.maxWriteWaitMs),
    tiered_admission: flash.admission,
    tiered_defrag_threshold: flash.defragThreshold,
    tiered_storage_write_depth: flash.writeDepth,
    tiered_min_value_size: flash.minValueBytes,
    tiered_experimental_cooling: flash.cooling,
    tiered_cold_keys: flash.coldKeys,
    registered_buffer_size: flash.registeredBufferBytes,
  };
}

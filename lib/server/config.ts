import type { DeviceConfig } from "../flash/files/flash-limits";
import type { TlsMode } from "../io/interfaces";
import type { TlsMaterial } from "../io/tls/context";
import type { ProtocolChoice } from "../protocol/codec";
import type { WriteSettings } from "../tiering/tier-parts";

export type ListenerConfig = { protocol: ProtocolChoice; tls: TlsMode } & (
  | /** `host` is a name, an address or `*`. Port 0 takes any free port. */
    { kind: "tcp"; host: string; port: number }
  | { kind: "unix"; path: string; mode: number }
);

export interface FlashConfig extends WriteSettings {
  devices: DeviceConfig[];
  offloadThreshold: number;
  uploadThreshold: number;
  defragThreshold: number;
  /** Writes in flight per shard, each of up to 128 KiB. */
  writeDepth: number;
  coldKeys: boolean;
  cooling: boolean;
  /** Per shard. */
  registeredBufferBytes: number;
}

export interface TlsConfig extends Pick<
  TlsMaterial,
  "ciphers" | "minVersion" | "clientCertificate"
> {
  chainCertPath: string;
  keyPath: string;
  caCertPath: string | undefined;
}

/** A line alone, a line after its time, or an object. */
export type LogFormat = "bare" | "text" | "json";

/** Everything a server is started with, validated. Paths are absolute. */
export interface Config {
  /** Where Memcached's habits differ from ours, take them. */
  asMemcached: boolean;
  listeners: ListenerConfig[];
  /** True if no address was given, so that only loopback is served. */
  listensByDefault: boolean;
  backlog: number;
  maxConnections: number;
  /** Past the limit, reject connections rather than stop accepting them. */
  maxConnectionsFast: boolean;
  /** 0 is never. */
  idleTimeoutSeconds: number;

  threads: number;
  /**
   * Only the first so many workers take connections. Any of them can answer a get, so more of them
   * than there are cores would only take turns, each with smaller batches and colder caches.
   */
  clientThreads: number;
  /** How many threads can run at once. */
  cores: number;
  memoryBytes: number;
  /** The most that the whole process may take, or Infinity. `threads` and `memoryBytes` fit it. */
  processMemoryBytes: number;
  maxItemBytes: number;
  evictions: boolean;
  cas: boolean;
  lockMemory: boolean;
  hugePages: boolean;
  io: "auto" | "uring" | "portable";
  flash: FlashConfig | undefined;

  auth: { kind: "text" | "sasl"; path: string } | undefined;
  tls: TlsConfig | undefined;
  /** Who to become, when started as root. */
  user: string | undefined;
  pidFile: string | undefined;
  /** Where to list the ports once they are bound: MEMCACHED_PORT_FILENAME. */
  portFile: string | undefined;
  daemon: boolean;
  /** Where a daemon logs. */
  logFile: string | undefined;
  /** Undefined leaves it to where stderr goes. */
  logFormat: LogFormat | undefined;
  verbosity: number;

  shutdownEnabled: boolean;
  flushEnabled: boolean;
  dumpEnabled: boolean;
  watchEnabled: boolean;
  /** Set by -D, which also turns `stats detail` on. */
  prefixDelimiter: string | undefined;

  /** Where the index is kept between a stop and the next start. */
  stateFile: string | undefined;
  /** What a start does after a crash. Any but `off` needs `stateFile` and `flash`. */
  crashRecovery: "off" | "exact" | "stale";
  snapshotFile: string | undefined;
  /** 0 is never. */
  snapshotIntervalSeconds: number;
  restoreFile: string | undefined;

  metrics: { host: string; port: number } | undefined;
  /** Options that were accepted and have no effect, by their long name, as they were typed. */
  ignored: Record<string, string>;
}

/** Where a key's prefix ends, without -D. */
export const DEFAULT_PREFIX_DELIMITER = ":";

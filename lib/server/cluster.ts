import type { Stats } from "../base/stats";
import type { Headcount } from "../connection/headcount";
import type { Forecast } from "../insight/curve/forecast";
import type { Findings } from "../insight/findings";
import type { EngineKind } from "../io/interfaces";
import type { Config } from "./config";
import type { RemoteWorker, WorkerEvent } from "./control";

export interface SnapshotStatus {
  running: boolean;
  completed: number;
  failed: number;
  last:
    | { atSeconds: number; durationMs: number; bytes: number; items: number; ok: boolean }
    | undefined;
}

/** Where a server got the items that it started with. */
export interface StartOutcome {
  kind: "cold" | "warm" | "recovered" | "restored";
  items: number;
  /** True if some may have been changed or deleted before the start. */
  mayBeStale: boolean;
}

/** The running server, as admin commands and metrics see it from the main thread. */
export interface Cluster {
  readonly config: Config;
  /** dashcached's own version. */
  readonly version: string;
  readonly workers: readonly RemoteWorker[];
  readonly stats: readonly Stats[];
  readonly findings: readonly Findings[];
  readonly forecast: Forecast;
  readonly connections: Headcount;
  /** False while the cache is being loaded, when only `config` and `log` may be used. */
  readonly isServing: boolean;
  /** `address` is as `stats conns` prints it, with the port really bound. */
  readonly listeners: readonly { fd: number; address: string; port: number | undefined }[];
  /** What is really in use, after any fallback. */
  readonly io: { backend: EngineKind; registeredBuffers: boolean; directIo: boolean };
  /** The most that the flash files may grow to; 0 without flash. */
  readonly flashLimitBytes: number;
  readonly startedAtMs: number;
  readonly lastStart: StartOutcome;
  /** True if a start after a crash would find this run. Its shards say whether their notes are whole. */
  readonly isGuarded: boolean;
  readonly tlsLoadedAtMs: number;
  readonly snapshots: Readonly<SnapshotStatus>;
  /** The workers' clock. */
  nowMs(): number;
  log(line: string): void;
  /** Throws an OperatorError, and keeps the old certificates, if the new ones are unusable. */
  reloadTls(): Promise<void>;
  /** Resolves once the file is durable. Rejects with the cause. */
  snapshot(): Promise<void>;
  /** Begins the same stop as a signal does. */
  shutdown(): void;
}

/** Answers the commands that concern the whole server. */
export interface AdminDesk {
  /** To be called once the workers are ready, and before any connection is accepted. */
  start(): Promise<void>;
  stop(): void;
  onEvent(workerIndex: number, event: WorkerEvent): void;
}

export interface MetricsServer {
  port: number;
  close(): Promise<void>;
}

/**
 * The parts that look into a running server. They lie above it, so it is handed them. Each is a
 * function that loads their code, which the server calls when it has time to spare.
 */
export interface Attendants {
  loadAdmin(): (cluster: Cluster) => AdminDesk;
  loadMetrics(): (cluster: Cluster) => Promise<MetricsServer>;
}

import type { MessagePort } from "node:worker_threads";
import type { ListenerTerms } from "../connection/reports";
import type { EngineKind, TlsContexts } from "../io/interfaces";
import type { Credential } from "../protocol/codec";
import type { FlashFile } from "../flash/flash-file";
import type { FlashGeometry } from "../flash/geometry";
import type { CrashSetup } from "../snapshot/crash/crash-recorder";
import type { Config } from "./config";
import type { MeshSetup } from "../mesh/mesh";

/** A worker thread's `workerData`. */
export interface WorkerSetup {
  index: number;
  /** `threads` is the number of shards really running. */
  config: Config;
  backend: EngineKind;
  /** Carries CallMessages in and WorkerMessages out. */
  port: MessagePort;
  mesh: MeshSetup;
  blobHeap: number;
  clientSockets: number;
  /** From `Headcount.createShared`. */
  headcount: SharedArrayBuffer;
  stats: SharedArrayBuffer;
  /** From `Shares.createShared`. */
  shares: SharedArrayBuffer;
  /** From `Findings.createShared`. */
  findings: SharedArrayBuffer;
  /** Two signed 32-bit words, the same for every worker. */
  hashSeed: [number, number];
  /** Unix time in ms less the monotonic clock in ms, the same for every thread. */
  clockOffsetMs: number;
  listeners: ListenerTerms[];
  flashFiles: FlashFile[];
  /** Set if the files hold an earlier run's regions. */
  flashGeometry: FlashGeometry | undefined;
  /** Set under --crash-recovery. */
  crash?: CrashSetup;
  credentials: Credential[];
  tls: TlsContexts | undefined;
}

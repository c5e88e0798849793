import type { MessagePort } from "node:worker_threads";
import type { TlsMaterial, TlsMode } from "../io/interfaces";
import type { Credential, ProtocolChoice } from "../protocol/codec";
import type { FlashFile } from "../flash/flash-file";
import type { FlashGeometry } from "../flash/geometry";
import type { Config } from "./config";
import type { MeshSetup } from "../mesh/mesh";

/** A worker thread's `workerData`. */
export interface WorkerSetup {
  index: number;
  /** `threads` is the number of shards really running. */
  config: Config;
  backend: "uring" | "portable";
  /** Carries CallMessages in and WorkerMessages out. */
  port: MessagePort;
  mesh: MeshSetup;
  blobHeap: number;
  stats: SharedArrayBuffer;
  /** From `MemoryBudget.createShared`. */
  budget: SharedArrayBuffer;
  /** Two signed 32-bit words, the same for every worker. */
  hashSeed: [number, number];
  /** Unix time in ms less the monotonic clock in ms, the same for every thread. */
  clockOffsetMs: number;
  listeners: { protocol: ProtocolChoice; tls: TlsMode }[];
  flashFiles: FlashFile[];
  /** Set if the files hold an earlier run's regions. */
  flashGeometry: FlashGeometry | undefined;
  credentials: Credential[];
  tls: TlsMaterial | undefined;
}

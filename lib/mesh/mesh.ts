import { closeSync } from "node:fs";
import { createDoorbell, ringDoorbell } from "../io/doorbell";
import { memory } from "../io/block";
import { RingLayout } from "./ring";

/**
 * The memory through which workers talk. Each has two rings that all the others write to, and a
 * few flags, so the whole grows in step with the number of threads.
 */
export interface MeshSetup {
  threads: number;
  /** WorkerFlags for each worker. */
  flags: SharedArrayBuffer;
  /** A double for each worker: the address of its ExposedTable, from before it is ready. */
  tableAddresses: SharedArrayBuffer;
  /** Where the Rings of each worker lie, one after another. */
  ringsAddress: number;
  doorbellFds: number[];
}

/** Indices of 32-bit words. Each has a cache line of its own. */
export const enum WorkerFlags {
  /** A Sleep. Whoever sets it back to AWAKE rings the doorbell. */
  SLEEP = 0,
  /** 1 if the main thread has posted calls. */
  CALLED = 16,
  /** 1 if some worker has found this one's mail ring full. */
  IS_AWAITED = 32,
  WORDS = 48,
}

export const enum Sleep {
  AWAKE,
  ASLEEP,
  /** Asleep, with mail that another's ring had no room for. */
  AWAITING_ROOM,
}

/** One worker's rings, in bytes. */
export const enum Rings {
  /** Commands, replies and other messages. */
  MAIL_AT = 0,
  MAIL_BYTES = 512 << 10,
  /** The gets of its keys that others have answered. */
  USES_AT = MAIL_BYTES + RingLayout.OVERHEAD_BYTES,
  USES_BYTES = 256 << 10,
  SIZE_BYTES = USES_AT + USES_BYTES + RingLayout.OVERHEAD_BYTES,
}

export function createMesh(threads: number): MeshSetup {
  return {
    threads,
    flags: new SharedArrayBuffer(4 * WorkerFlags.WORDS * threads),
    tableAddresses: new SharedArrayBuffer(8 * threads),
    ringsAddress: memory.map(threads * Rings.SIZE_BYTES, false),
    doorbellFds: Array.from({ length: threads }, createDoorbell),
  };
}

/** Only once every worker has ended. */
export function destroyMesh(mesh: MeshSetup): void {
  memory.unmap(mesh.ringsAddress, mesh.threads * Rings.SIZE_BYTES);
  for (const fd of mesh.doorbellFds) closeSync(fd);
}

/** Makes a worker look at its port, which it does not watch while it is blocked in the kernel. */
export function notifyWorker(mesh: MeshSetup, index: number): void {
  Atomics.store(new Int32Array(mesh.flags), index * WorkerFlags.WORDS + WorkerFlags.CALLED, 1);
  ringDoorbell(mesh.doorbellFds[index]);
}

import { closeSync } from "node:fs";
import { createDoorbell, ringDoorbell } from "../io/doorbell";
import { memory } from "../io/block";

/**
 * The memory through which workers talk: a ring for each ordered pair of them, and a few flags
 * for each one. Every shared word has a cache line of its own.
 */
export interface MeshSetup {
  threads: number;
  /** WorkerFlags for each worker. */
  flags: SharedArrayBuffer;
  ringsAddress: number;
  /** The size of one ring, its RingLayout included. */
  ringBytes: number;
  doorbellFds: number[];
}

/** Indices of 32-bit words. */
export const enum WorkerFlags {
  /** 1 while the worker may be blocked. Whoever clears it rings the doorbell. */
  ASLEEP = 0,
  /** 1 if the main thread has posted calls. */
  CALLED = 16,
  WORDS = 32,
}

/** Indices of 32-bit words, before a ring's data. */
export const enum RingLayout {
  READ_AT = 0,
  WRITE_AT = 16,
  /** 1 if the writer has more, and wants waking when there is room. */
  WRITER_WAITS = 32,
  HEADER_BYTES = 192,
}

/** A worker's outgoing rings share about this much, within the bounds below. */
const RING_BYTES_PER_WORKER = 2 * 2 ** 20;
const RING_MIN_BYTES = 64 * 2 ** 10;
const RING_MAX_BYTES = 256 * 2 ** 10;

export function createMesh(threads: number): MeshSetup {
  const share = 2 ** Math.floor(Math.log2(RING_BYTES_PER_WORKER / threads));
  const ringBytes = Math.max(RING_MIN_BYTES, Math.min(RING_MAX_BYTES, share));
  return {
    threads,
    flags: new SharedArrayBuffer(4 * WorkerFlags.WORDS * threads),
    ringsAddress: memory.map(threads * threads * ringBytes, false),
    ringBytes,
    doorbellFds: Array.from({ length: threads }, createDoorbell),
  };
}

/** Only once every worker has ended. */
export function destroyMesh(mesh: MeshSetup): void {
  memory.unmap(mesh.ringsAddress, mesh.threads * mesh.threads * mesh.ringBytes);
  for (const fd of mesh.doorbellFds) closeSync(fd);
}

export function ringAddress(mesh: MeshSetup, from: number, to: number): number {
  return mesh.ringsAddress + (from * mesh.threads + to) * mesh.ringBytes;
}

/** Makes a worker look at its port, which it does not watch while it is blocked in the kernel. */
export function notifyWorker(mesh: MeshSetup, index: number): void {
  Atomics.store(new Int32Array(mesh.flags), index * WorkerFlags.WORDS + WorkerFlags.CALLED, 1);
  ringDoorbell(mesh.doorbellFds[index]);
}

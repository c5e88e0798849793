/** The most that the process takes beside -m, under any load. docs/operations.md promises it. */

import type { Config } from "../config";

const KIB = 1024;
const MIB = 1024 * KIB;

/** Node, the main thread and one worker with all its buffers. */
const FIRST_THREAD_BYTES = 80 * MIB;
const FURTHER_THREAD_BYTES = 32 * MIB;
/** A thread's figure allows for the flash buffers of the default settings. */
const USUAL_FLASH_BUFFER_BYTES = 3 * MIB;
const FLASH_WRITE_BYTES = 128 * KIB;

/**
 * Of the first thread's figure, the pages of Node's program that only its compiler needs. A cgroup
 * that is short of memory drops them, and kills nobody.
 */
export const DROPPABLE_BYTES = 12 * MIB;

export function overheadBytes({ threads, flash }: Pick<Config, "threads" | "flash">): number {
  const bufferBytes = flash
    ? flash.registeredBufferBytes + flash.writeDepth * FLASH_WRITE_BYTES
    : 0;
  const extraBytes = Math.max(0, bufferBytes - USUAL_FLASH_BUFFER_BYTES);
  return FIRST_THREAD_BYTES + (threads - 1) * FURTHER_THREAD_BYTES + threads * extraBytes;
}

/** The most that -m can be within --process-memory. It may be negative. */
export function roomForCacheBytes(
  config: Pick<Config, "threads" | "flash" | "processMemoryBytes">,
): number {
  return Math.floor((config.processMemoryBytes - overheadBytes(config)) / MIB) * MIB;
}

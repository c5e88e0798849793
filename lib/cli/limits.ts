import { GIB, MIB } from "./values";

export const MIN_MEMORY_BYTES = 2 * MIB;
export const MAX_THREADS = 256;

/** What a shard's RAM addresses can reach. */
export const MAX_SHARD_MEMORY_BYTES = 64 * GIB;
/** Below this much RAM or flash, another shard costs more than it brings. */
export const COMFORTABLE_SHARD_BYTES = 16 * MIB;

/** A timer's delay is a signed 32-bit count of milliseconds. */
export const MAX_TIMER_SECONDS = Math.floor(2 ** 31 / 1000);

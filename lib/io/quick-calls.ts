/**
 * The addon's functions that are called for every request or turn. Their arguments, and then their
 * result, lie in this thread's slots: passed as JS values they would double the cost of a call.
 */

import { addon } from "./native";

interface QuickAddon {
  slots: ArrayBuffer;
  copy(): void;
  copyIfUnchanged(): void;
  crc32c(): void;
  appendChecked(): void;
  prefetch(): void;
  readMonotonicMs(): void;
}

const native = addon as QuickAddon;
const slots = new Float64Array(native.slots);

/** memmove. */
export function copyBytes(toAddress: number, fromAddress: number, sizeBytes: number): void {
  slots[0] = toAddress;
  slots[1] = fromAddress;
  slots[2] = sizeBytes;
  native.copy();
}

/**
 * Copies a range that another thread may be changing. Then, after all of this thread's earlier
 * loads, it reads a 32-bit version, and returns whether that is still the one given.
 */
export function copyIfUnchanged(
  toAddress: number,
  fromAddress: number,
  sizeBytes: number,
  versionAddress: number,
  version: number,
): boolean {
  slots[0] = toAddress;
  slots[1] = fromAddress;
  slots[2] = sizeBytes;
  slots[3] = versionAddress;
  slots[4] = version;
  native.copyIfUnchanged();
  return slots[0] === 1;
}

/** Continues the CRC32C `seed` (0 to begin) over a range. Both are signed 32-bit integers. */
export function crc32c(seed: number, address: number, sizeBytes: number): number {
  slots[0] = seed;
  slots[1] = address;
  slots[2] = sizeBytes;
  native.crc32c();
  return slots[0] | 0;
}

/** Copies a range to just after a head, and continues `seed` over both, in one call. */
export function appendChecked(
  seed: number,
  headAddress: number,
  headBytes: number,
  fromAddress: number,
  sizeBytes: number,
): number {
  slots[0] = seed;
  slots[1] = headAddress;
  slots[2] = headBytes;
  slots[3] = fromAddress;
  slots[4] = sizeBytes;
  native.appendChecked();
  return slots[0] | 0;
}

/** Takes a list of addresses, as doubles. One that is not mapped does no harm. */
export function prefetchAll(listAddress: number, count: number): void {
  slots[0] = listAddress;
  slots[1] = count;
  native.prefetch();
}

/** CLOCK_MONOTONIC, which all threads share. */
export function monotonicMs(): number {
  native.readMonotonicMs();
  return slots[0];
}

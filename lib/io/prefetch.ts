/**
 * Asks the CPU for memory that will soon be used. A miss in its caches costs more than all of a
 * request's instructions, but many misses together cost little more than one.
 */

import { type Block, mapBlock } from "./block";
import { prefetchAll } from "./quick-calls";

export const enum CacheLine {
  BYTES = 64,
}

const CAPACITY = 256;

const list = mapBlock(8 * CAPACITY);
const addresses = new Float64Array(list.view.buffer);
let count = 0;

/** Adds a line to the batch. It takes no address, which V8 would box if this is not inlined. */
export function addPrefetch(block: Block, at: number): void {
  addresses[count++] = block.address + at;
  if (count === CAPACITY) startPrefetch();
}

/** The same for memory of which this thread has no view: it lies at `bases[index]`. */
export function addPrefetchIn(bases: Float64Array, index: number, at: number): void {
  addresses[count++] = bases[index] + at;
  if (count === CAPACITY) startPrefetch();
}

/** Starts fetching the batch, and does not wait for it. */
export function startPrefetch(): void {
  if (count === 0) return;
  prefetchAll(list.address, count);
  count = 0;
}

/**
 * Loads and stores that keep their order with the plain ones around them, as other threads see it.
 *
 * An x86-64 CPU keeps stores in order, and loads too, and V8 moves no access of a typed array past
 * another. So there a plain access does. An atomic store would wait for every earlier store to reach
 * the cache, which after a new record is a wait for memory. Other CPUs get atomic ones.
 */

const KEEPS_ORDER = process.arch === "x64";

/** No later load comes before this one. */
export function loadFirst(words: Int32Array, at: number): number {
  return KEEPS_ORDER ? words[at] : Atomics.load(words, at);
}

/** No later store is seen before this one. */
export function storeFirst(words: Int32Array, at: number, value: number): void {
  if (KEEPS_ORDER) {
    words[at] = value;
    return;
  }
  Atomics.store(words, at, value);
  // On arm64 a later plain store may pass an atomic store. It cannot pass an atomic load, and
  // that cannot pass the atomic store.
  Atomics.load(words, at);
}

/** Every earlier store is seen before this one. */
export function storeLast(words: Int32Array, at: number, value: number): void {
  if (KEEPS_ORDER) words[at] = value;
  else Atomics.store(words, at, value);
}

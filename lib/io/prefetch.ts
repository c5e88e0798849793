import { type Block, mapBlock } from "./memory";
import { prefetchAll } from "./quick-calls";

export const enum CacheLine {
  BYTES = 64,
}

const CAPACITY = 256;

/**
 * Asks the CPU for memory that will soon be used. A miss in its caches costs more than all of a
 * request's instructions, but many misses together cost little more than one.
 */
class Prefetcher {
  private readonly block = mapBlock(8 * CAPACITY);
  private readonly addresses = new Float64Array(this.block.view.buffer);
  private count = 0;

  /** It takes no address, which V8 would box wherever the call is not inlined. */
  add(block: Block, at: number): void {
    this.addresses[this.count++] = block.address + at;
    if (this.count === CAPACITY) this.start();
  }

  /** Starts fetching the cache lines added, and does not wait for them. */
  start(): void {
    if (this.count === 0) return;
    prefetchAll(this.block.address, this.count);
    this.count = 0;
  }
}

export const prefetcher = new Prefetcher();

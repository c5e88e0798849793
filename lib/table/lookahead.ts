import { prefetcher } from "../io/prefetch";
import type { Arena } from "./arena";
import type { DashTable } from "./dash-table";
import { Item, Ref } from "./item";

export const enum LookaheadLimit {
  /** About as many misses as a core keeps in flight. */
  KEYS = 32,
}

/**
 * Brings into the CPU's cache what a batch of lookups is about to touch. Each is a chain of
 * misses: buckets, then the record, then its neighbours in a list. Here each link is fetched for
 * all of the keys at once, so the batch waits for memory about as long as one key would.
 */
export class Lookahead {
  /** Set by whoever links records together. It adds to the prefetcher's batch. */
  linker: { prefetchNeighbours(item: Item): void } | undefined = undefined;
  private count = 0;
  private readonly hashHighs = new Int32Array(LookaheadLimit.KEYS);
  private readonly hashLows = new Int32Array(LookaheadLimit.KEYS);
  private readonly refs = new Int32Array(LookaheadLimit.KEYS);
  private readonly item = new Item();

  constructor(
    private readonly table: DashTable,
    private readonly arena: Arena,
  ) {}

  add(hashHigh: number, hashLow: number): void {
    this.hashHighs[this.count] = hashHigh;
    this.hashLows[this.count++] = hashLow;
    if (this.count === LookaheadLimit.KEYS) this.fetch();
  }

  /** Ends the batch. */
  fetch(): void {
    const { table, arena, linker, count, hashHighs, hashLows, refs, item } = this;
    this.count = 0;
    if (count < 2) return;
    for (let index = 0; index < count; index++) {
      table.prefetchBuckets(hashHighs[index], hashLows[index]);
    }
    prefetcher.start();
    for (let index = 0; index < count; index++) {
      const ref = (refs[index] = table.likelyRef(hashHighs[index], hashLows[index]));
      if (ref !== Ref.NONE) arena.prefetch(ref);
    }
    prefetcher.start();
    if (linker === undefined) return;
    for (let index = 0; index < count; index++) {
      if (refs[index] === Ref.NONE) continue;
      arena.load(refs[index], item);
      linker.prefetchNeighbours(item);
    }
    prefetcher.start();
  }
}

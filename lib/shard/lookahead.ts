import { prefetcher } from "../io/prefetch";
import { Item, Ref } from "../table/item";
import type { Records } from "../table/records";
import { State, stateOf } from "../tiering/entry-state";

export const enum LookaheadLimit {
  /** About as many misses as a core keeps in flight. */
  KEYS = 32,
}

/**
 * Brings into the CPU's cache what a batch of commands is about to touch. A lookup is a chain of
 * misses: buckets, then the record, then its neighbours in a list. Here each link is fetched for
 * all of the keys at once, so the batch waits for memory about as long as one key would.
 */
export class Lookahead {
  private count = 0;
  private readonly hashHighs = new Int32Array(LookaheadLimit.KEYS);
  private readonly hashLows = new Int32Array(LookaheadLimit.KEYS);
  private readonly refs = new Int32Array(LookaheadLimit.KEYS);
  private readonly item = new Item();

  constructor(
    private readonly records: Records,
    private readonly hasTier: boolean,
  ) {}

  add(hashHigh: number, hashLow: number): void {
    this.hashHighs[this.count] = hashHigh;
    this.hashLows[this.count++] = hashLow;
    if (this.count === LookaheadLimit.KEYS) this.fetch();
  }

  /** Ends the batch. */
  fetch(): void {
    const { count, hashHighs, hashLows, refs } = this;
    const { table, arena } = this.records;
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
    if (this.hasTier) this.fetchNeighbours(count);
  }

  private fetchNeighbours(count: number): void {
    const { item, refs } = this;
    const { arena } = this.records;
    for (let index = 0; index < count; index++) {
      if (refs[index] === Ref.NONE) continue;
      arena.load(refs[index], item);
      // A read leaves a warm item where it is, and a stashing one is in no list.
      if (!item.isTiered || stateOf(item) !== State.COOLED) continue;
      if (item.older !== Ref.NONE) arena.prefetchHead(item.older);
      if (item.newer !== Ref.NONE) arena.prefetchHead(item.newer);
    }
    prefetcher.start();
  }
}

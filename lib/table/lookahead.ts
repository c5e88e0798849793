import { startPrefetch } from "../io/prefetch";
import type { Arena } from "./arena";
import { Slot } from "./buckets";
import { type DashTable, probationFor } from "./dash-table";
import { Item, Ref } from "./item";
import { HashBits } from "./key-hasher";

export const enum LookaheadLimit {
  /** About as many misses as a core keeps in flight. */
  KEYS = 32,
}

/** Whoever links records together. It adds to the prefetch batch. */
interface Linker {
  prefetchNeighbours(item: Item): void;
}

/**
 * Brings into the CPU's cache what a batch of lookups is about to touch. Each is a chain of
 * misses: fingerprints, a slot, the record, its neighbours in a list. Here each link is fetched for
 * all of the keys at once, so the batch waits for memory about as long as one key would.
 */
export class Lookahead {
  linker: Linker | undefined = undefined;
  private count = 0;
  private readonly hashHighs = new Int32Array(LookaheadLimit.KEYS);
  private readonly hashLows = new Int32Array(LookaheadLimit.KEYS);
  private readonly homes = new Int32Array(LookaheadLimit.KEYS);
  private readonly slots = new Int32Array(LookaheadLimit.KEYS);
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

  /** For a record that is wanted without its slot. Its ref may be out of date. */
  addRecord(ref: number): void {
    this.arena.prefetchHead(ref);
  }

  /** Ends the batch. */
  readonly fetch = (): void => {
    const { count } = this;
    this.count = 0;
    if (count < 2) return startPrefetch();
    this.fetchFingerprints(count);
    this.fetchSlots(count);
    this.fetchRecords(count);
    if (this.linker !== undefined) this.fetchNeighbours(count, this.linker);
  };

  private readonly fetchFingerprints = (count: number): void => {
    const { table, hashHighs, hashLows, homes } = this;
    for (let index = 0; index < count; index++) {
      homes[index] = table.homeOf(hashHighs[index], hashLows[index]);
      table.buckets.prefetchFingerprints(homes[index]);
    }
    startPrefetch();
  };

  private readonly fetchSlots = (count: number): void => {
    const { table, hashLows, homes, slots } = this;
    for (let index = 0; index < count; index++) {
      const fingerprint = hashLows[index] & HashBits.FINGERPRINT_MASK;
      slots[index] = table.prefetchLikelySlot(homes[index], fingerprint);
    }
    startPrefetch();
  };

  private readonly fetchRecords = (count: number): void => {
    const { arena, hashLows, homes, slots, refs } = this;
    const { buckets } = this.table;
    for (let index = 0; index < count; index++) {
      const slot = slots[index];
      const fingerprint = hashLows[index] & HashBits.FINGERPRINT_MASK;
      refs[index] =
        slot === Slot.NONE
          ? buckets.anyRefWith(probationFor(homes[index]), fingerprint)
          : buckets.refs[slot];
      if (refs[index] !== Ref.NONE) arena.prefetch(refs[index]);
    }
    startPrefetch();
  };

  private fetchNeighbours(count: number, linker: Linker): void {
    const { arena, refs, item } = this;
    for (let index = 0; index < count; index++) {
      if (refs[index] === Ref.NONE) continue;
      arena.load(refs[index], item);
      linker.prefetchNeighbours(item);
    }
    startPrefetch();
  }
}

import { Geometry, Slot } from "./buckets";
import { Bucket, type DashTable, isProbation, probationFor } from "./dash-table";
import { Item } from "./item";
import type { Key } from "./key";
import { HashBits } from "./key-hasher";

/** How near the items are to the memory that they may have. */
export const enum Pressure {
  /** Nothing will be evicted soon. */
  NONE,
  NEARLY_FULL,
  /** Something must go for this item to stay. */
  FULL,
}

export interface Evictor {
  /** Removes the item from the table, and changes no other slot. */
  evict(item: Item): void;
}

/** Steps of 2^32 over the golden ratio visit the segments evenly, each by its share of hashes. */
const GOLDEN_STEP = 0x9e3779b9;

/** Eviction by position alone: 2Q, with each segment's probation buckets as the first queue. */
export class TwoQueue {
  private readonly victim = new Item();
  private segmentHand = 0;
  private readonly bucketHands = new Uint8Array(Geometry.SEGMENTS_MAX);

  constructor(
    private readonly table: DashTable,
    private readonly evictor: Evictor,
  ) {}

  /** RAM that the policy itself takes. */
  get sizeBytes(): number {
    return this.table.directory.segmentCount;
  }

  /** Gives a slot to the record of a key that is not in the table. */
  insert(key: Key, item: Item, pressure: Pressure): void {
    const { table } = this;
    const { buckets } = table;
    const fingerprint = key.hashLow & HashBits.FINGERPRINT_MASK;
    for (;;) {
      const home = table.homeFor(key);
      const probation = probationFor(home, fingerprint);
      const bucket = pressure === Pressure.NONE && !buckets.isFull(home) ? home : probation;
      if (!buckets.isFull(bucket)) {
        item.slot = buckets.insert(bucket, 0, fingerprint, item.ref);
        return;
      }
      const last = buckets.lastSlot(probation);
      if (pressure !== Pressure.FULL) {
        if (table.sendHome(last) !== Slot.NONE) continue;
        if (table.split(table.directory.segmentOf(key.hashHigh))) continue;
      }
      this.evictSlot(last);
    }
  }

  /** Moves an item up, and keeps `item.slot` true. It evicts nothing. */
  promote(key: Key, item: Item): void {
    const { buckets } = this.table;
    const { slot } = item;
    const bucket = slot >> Geometry.SLOT_SHIFT;
    if (!isProbation(bucket)) {
      item.slot = slot & ~Geometry.SLOT_MASK;
      if (item.slot !== slot) buckets.raise(slot, item.slot);
      return;
    }
    const home = this.table.homeFor(key);
    const fingerprint = buckets.fingerprints[slot];
    buckets.remove(slot);
    if (buckets.isFull(home) && !this.demoteLast(home)) {
      item.slot = buckets.insert(bucket, 0, fingerprint, item.ref);
    } else {
      item.slot = buckets.insert(home, 0, fingerprint, item.ref);
    }
  }

  /**
   * The byte limit's way in: evicts one item other than `sparedRef`. The table must hold one.
   */
  evictOne(sparedRef: number): void {
    const { table } = this;
    const { buckets } = table;
    for (;;) {
      this.segmentHand = (this.segmentHand + GOLDEN_STEP) | 0;
      const segment = table.directory.segmentOf(this.segmentHand);
      const count = table.countIn(segment);
      if (count === 0) continue;
      const probationCount = table.countIn(segment, Geometry.HOME_BUCKETS);
      const probationShare = Math.min(count / 10, 3 * Geometry.SLOTS);
      const fromProbation =
        probationCount > Math.max(1, probationShare) || probationCount === count;
      const bucket = fromProbation ? this.fullestProbation(segment) : this.nextHome(segment);
      const slot = buckets.lastSlot(bucket);
      if (buckets.refs[slot] !== sparedRef) return this.evictSlot(slot);
      if (buckets.count(bucket) > 1) return this.evictSlot(slot - 1);
      if (fromProbation) table.sendHome(slot);
    }
  }

  private demoteLast(home: number): boolean {
    const { buckets } = this.table;
    const slot = buckets.lastSlot(home);
    const probation = probationFor(home, buckets.fingerprints[slot]);
    if (buckets.isFull(probation)) return false;
    buckets.move(slot, probation, 0);
    return true;
  }

  private fullestProbation(segment: number): number {
    const { buckets } = this.table;
    const end = (segment + 1) * Geometry.BUCKETS;
    let fullest: number = Bucket.NONE;
    for (let bucket = end - Geometry.PROBATION_BUCKETS; bucket < end; bucket++) {
      if (fullest === Bucket.NONE || buckets.count(bucket) > buckets.count(fullest)) {
        fullest = bucket;
      }
    }
    return fullest;
  }

  /** The segment's next home bucket that is not empty. */
  private nextHome(segment: number): number {
    for (;;) {
      const hand = (this.bucketHands[segment] + 1) % Geometry.HOME_BUCKETS;
      this.bucketHands[segment] = hand;
      const bucket = segment * Geometry.BUCKETS + hand;
      if (this.table.buckets.count(bucket) > 0) return bucket;
    }
  }

  private evictSlot(slot: number): void {
    this.table.load(slot, this.victim);
    this.evictor.evict(this.victim);
  }
}

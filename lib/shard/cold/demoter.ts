import { Geometry } from "../../table/buckets";
import { Item, Mark } from "../../table/item";
import type { Records } from "../../table/records";
import type { TwoQueue } from "../../table/two-queue";
import { isDeparting } from "../../tiering/entries";
import { State, Trigger, isOnFlash, stateOf } from "../../tiering/entry-state";
import type { TieredStorage } from "../../tiering/tiered-storage";
import { Purpose } from "../../tiering/value-reader";
import type { Reaper } from "../reaper";
import { type ShardReader, ShardReaderPool } from "../shard-reader";
import type { ColdKeys } from "./cold-keys";

const enum Search {
  /** Once it has looked at this many items in vain, it takes those in use too, if it must. */
  DESPERATE_AFTER_ITEMS = 64,
  ITEMS_MAX = 256,
  BUCKETS_MAX = 4096,
}

const enum Limits {
  READS = 64,
  /** Items on their way to flash, so that they can go cold. A power of two. */
  WRITES = 16384,
}

/** The least that a stub frees by going cold. */
const GAIN_BYTES = 24;

export const enum Step {
  /** An item has left the table, or is on its way to. */
  MADE,
  /** None can, until reads or writes that are under way have ended. */
  MUST_WAIT,
  /** No item that it looked at can go cold. */
  FAILED,
}

export interface DemoterParts {
  tierOptions: { isMinValueFixed: boolean };
  cold: ColdKeys;
  tier: TieredStorage;
  records: Records;
  policy: TwoQueue;
  reaper: Reaper;
}

/**
 * Chooses the keys that go cold. A hand goes round the table's buckets and takes from each the last
 * item that can go, which is the one that the eviction policy values least. A stub whose record is
 * up to date goes at once. Any other item is sent to flash first, and its bucket is visited again.
 */
export class Demoter {
  private hand = 0;
  /** These three are of the present search. */
  private mayWrite = false;
  private itemsSeen = 0;
  private sawUnwritten = false;
  private readsInFlight = 0;
  /** A ring of the buckets that have an item on its way to flash, oldest first. */
  private readonly awaited = new Int32Array(Limits.WRITES);
  private firstAwaited = 0;
  private awaitedCount = 0;
  private readonly readers = new ShardReaderPool((reader) => this.onRead(reader));
  private readonly item = new Item();

  constructor(private readonly parts: DemoterParts) {}

  /** RAM that will be free once the reads and writes that it has started have ended. */
  get comingBytes(): number {
    return (this.readsInFlight + this.awaitedCount) * GAIN_BYTES;
  }

  get isReading(): boolean {
    return this.readsInFlight > 0;
  }

  /** Demotes an item that has reached flash since the hand sent it there. Returns false if none has. */
  collect(): boolean {
    const { tier, records } = this.parts;
    if (!tier.canWrite) this.awaitedCount = 0;
    if (this.awaitedCount === 0) return false;
    const bucket = this.awaited[this.firstAwaited];
    // A merge may have taken its segment away. Its item is then left for the hand.
    if (bucket < this.bucketCount && !this.collectFrom(bucket, records.table.buckets.count(bucket)))
      return false;
    this.firstAwaited = (this.firstAwaited + 1) & (Limits.WRITES - 1);
    this.awaitedCount--;
    return true;
  }

  /** Moves the hand on to the next item that can go. Only if `isUrgent` may that be one in use. */
  step(sparedRef: number, isUrgent: boolean): Step {
    if (this.readsInFlight === Limits.READS) return Step.MUST_WAIT;
    if (this.awaitedCount + this.readsInFlight === Limits.WRITES) return Step.MUST_WAIT;
    const { tier } = this.parts;
    // A rationed write may be refused, and only to save a key from eviction is that worth the risk.
    this.mayWrite = tier.canWrite && (isUrgent || !(tier.budget.isLimited || tier.isOverrun));
    this.itemsSeen = 0;
    this.sawUnwritten = false;
    const { bucketCount } = this;
    // In a small table, one round for the idle items and one for any is all that there is to do.
    const maxCount = Math.min(Search.BUCKETS_MAX, 2 * bucketCount);
    for (let count = 0; count < maxCount && this.itemsSeen < Search.ITEMS_MAX; count++) {
      this.hand = (this.hand + 1) % bucketCount;
      const hasSeenEnough = this.itemsSeen >= Search.DESPERATE_AFTER_ITEMS || count >= maxCount / 2;
      const isDesperate = isUrgent && hasSeenEnough;
      if (this.visit(this.hand, sparedRef, isDesperate)) return Step.MADE;
    }
    const hasHope = this.comingBytes > 0 || this.sawUnwritten;
    return hasHope ? Step.MUST_WAIT : Step.FAILED;
  }

  private get bucketCount(): number {
    return this.parts.records.table.directory.segmentCount * Geometry.BUCKETS;
  }

  /** Returns false if the bucket has no stub to give, and an item that is still to be written. */
  private collectFrom(bucket: number, count: number): boolean {
    const { item } = this;
    const first = bucket << Geometry.SLOT_SHIFT;
    for (let slot = first + count - 1; slot >= first; slot--) {
      this.parts.records.table.load(slot, item);
      if (isDeparting(stateOf(item))) return false;
      if (this.parts.cold.demote(item)) break;
    }
    return true;
  }

  private visit(bucket: number, sparedRef: number, isDesperate: boolean): boolean {
    const { item } = this;
    const { records, policy, reaper } = this.parts;
    const first = bucket << Geometry.SLOT_SHIFT;
    for (let slot = first + records.table.buckets.count(bucket) - 1; slot >= first; slot--) {
      this.itemsSeen++;
      records.table.load(slot, item);
      if (item.ref === sparedRef || item.isLarge) continue;
      if (reaper.removeIfDead(item)) return true;
      if (!isDesperate && ((item.isTiered && item.isResident) || policy.spendLife(item))) continue;
      if (this.sendAway(item)) return true;
    }
    return false;
  }

  /** Takes an item as far towards the cold index as it can go now. Returns false if it cannot. */
  private sendAway(item: Item): boolean {
    const { cold, tier } = this.parts;
    const { entries } = tier;
    if (!item.isTiered && !this.makeTiered(item)) return false;
    if (stateOf(item) === State.WARM) entries.move(item, Trigger.IDLE);
    if (stateOf(item) === State.COOLED) entries.move(item, Trigger.RAM_WANTED);
    if (isOnFlash(item) && cold.isRecorded(item)) return cold.demote(item);
    if (!this.mayWrite) return false;
    if (isOnFlash(item)) {
      const { allocator } = tier.log;
      if (!allocator.fileOf(allocator.regionOf(item.extent)).isUp) return false;
      this.readsInFlight++;
      const key = this.parts.records.table.hashedKeyOf(item);
      tier.read(item, this.readers.take(key, Purpose.REWRITE));
    } else if (stateOf(item) === State.KEPT) {
      entries.move(item, Trigger.RAM_WANTED);
      this.await(item);
    } else {
      this.sawUnwritten = true;
      return false;
    }
    return true;
  }

  /** A value that was too small to be worth a record is worth one now, to save its key. */
  private makeTiered(item: Item): boolean {
    const { tierOptions, records, tier } = this.parts;
    if (tierOptions.isMinValueFixed || !this.mayWrite || item.has(Mark.AWAITS_VALUE)) return false;
    records.makeTiered(item);
    tier.entries.move(item, Trigger.KEEP);
    return true;
  }

  private await({ slot }: Item): void {
    const at = (this.firstAwaited + this.awaitedCount++) & (Limits.WRITES - 1);
    this.awaited[at] = slot >> Geometry.SLOT_SHIFT;
  }

  /** The fetcher has queued the value to be written again, unless the item has changed since. */
  private onRead(reader: ShardReader): void {
    const { item } = this;
    this.readsInFlight--;
    const isThere = this.parts.records.table.find(reader.key, item);
    if (isThere && isDeparting(stateOf(item))) this.await(item);
    this.readers.give(reader);
  }
}

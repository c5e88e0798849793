import { RecordFormat, type RecordHead, type RecordTraits } from "../../flash/flash-record";
import { BlobAddress } from "../../memory/blobs";
import { Value } from "../../memory/value";
import { nominalItemBytes } from "../../shard/commands/item-size";
import type { Store } from "../../shard/store";
import { Expiry, Item, Mark, Shape } from "../../table/item";
import { Key } from "../../table/key";
import { Trigger } from "../../tiering/entry-state";
import type { TieredStorage } from "../../tiering/tiered-storage";
import { stepBack } from "../entry";
import { FileError } from "../file-error";

/** Makes the items of the records that a recovery finds. Where RAM is short, their keys go cold. */
export class StubMaker {
  /** The keys that have been met, and those of them that had expired. */
  keyCount = 0;
  expiredCount = 0;
  private readonly key = new Key();
  private readonly value = new Value();
  private readonly item = new Item();
  private readonly traits = { marks: 0, expiresAt: 0, casLow: 0, casHigh: 0, clientFlags: 0 };

  /** `clockStepSeconds` is how far the calendar has been set back since the records were written. */
  constructor(
    private readonly store: Store,
    private readonly tier: TieredStorage,
    private readonly clockStepSeconds: number,
  ) {}

  /** For the one record of its key. `traits` are its head's unless they were amended. */
  addOnly(head: RecordHead, extent: number, traits: RecordTraits): void {
    const { store } = this;
    this.read(head, traits);
    this.keyCount++;
    if (this.hasExpired) return void this.expiredCount++;
    if (store.records.table.find(this.key, this.item)) {
      throw new FileError("the crash notes give a key two values");
    }
    this.add(head, extent, traits !== head);
  }

  /**
   * For any sound record, the youngest regions first. Regions are filled side by side, so the higher
   * token is the better sign of which record is newer. One that has expired is given an item too,
   * for the sweep to remove, since it must keep older ones out.
   */
  addIfNewest(head: RecordHead, extent: number): void {
    const { store, key, item } = this;
    this.read(head, head);
    if (store.records.table.find(key, item)) {
      if (!this.isNewer(head, extent, item)) return;
      if (item.isExpired(store.nowSeconds)) this.expiredCount--;
      store.editor.remove(item);
    } else {
      // The index cannot say whose an entry is, and must never have a key that the table has too.
      if (store.cold?.match(key, false) !== undefined) return;
      this.keyCount++;
    }
    if (this.hasExpired) this.expiredCount++;
    this.add(head, extent, false);
  }

  private get hasExpired(): boolean {
    const { expiresAt } = this.traits;
    return expiresAt !== Expiry.NEVER && expiresAt <= this.store.nowSeconds;
  }

  private read(head: RecordHead, from: RecordTraits): void {
    const { key, traits } = this;
    head.readKey(key);
    this.store.records.table.hasher.hash(key);
    traits.marks = from.marks;
    traits.casLow = from.casLow;
    traits.casHigh = from.casHigh;
    traits.clientFlags = from.clientFlags;
    traits.expiresAt = stepBack(from.expiresAt, this.clockStepSeconds);
  }

  private isNewer(head: RecordHead, extent: number, item: Item): boolean {
    const { casHigh, casLow } = head;
    // If either run has -C, the item's token is not its record's.
    if (this.store.options.cas && (casHigh | casLow) !== 0) {
      if (casHigh !== item.casHigh) return casHigh >>> 0 > item.casHigh >>> 0;
      if (casLow !== item.casLow) return casLow >>> 0 > item.casLow >>> 0;
    }
    const { allocator } = this.tier.log;
    return allocator.regionOf(extent) === allocator.regionOf(item.extent) && extent > item.extent;
  }

  private add(head: RecordHead, extent: number, isAmended: boolean): void {
    const { store, key, value, item, traits } = this;
    const { options, records, editor, keeper } = store;
    const { valueBytes } = head;
    if (nominalItemBytes(key.sizeBytes, valueBytes, traits.clientFlags) > options.maxItemBytes)
      return;
    value.setBlob(BlobAddress.NONE, 0);
    if (!options.evictions && !keeper.hasRoomFor(key, value, undefined)) return;
    value.setBlob(BlobAddress.NONE, valueBytes);
    records.create(item, key, Shape.TIERED, traits.clientFlags, value);
    item.extent = extent;
    this.tier.entries.move(item, Trigger.ADOPT);
    store.policy.insert(key, item, keeper.pressureFrom(item));
    const isRecorded =
      !isAmended && head.format === RecordFormat.FULL && traits.expiresAt === head.expiresAt;
    const marks = traits.marks | (isRecorded ? Mark.NONE : Mark.DIRTY);
    editor.describeAsRecorded(item, traits, marks, store.nowSeconds);
    // The dead run may have had -C, under which every token is 0.
    if (options.cas && (traits.casHigh | traits.casLow) === 0) editor.renewCas(item);
    store.settle();
  }
}

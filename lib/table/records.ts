import { assert } from "../base/assert";
import { bug } from "../base/bug";
import type { BlobHeap } from "../memory/blobs";
import { copy } from "../io/block";
import { type Value, ValueLimit } from "../memory/value";
import { Arena } from "./arena";
import { Geometry } from "./buckets";
import { DashTable } from "./dash-table";
import { ExposedTable } from "./exposed";
import { Item, Layout, Shape, recordBytes } from "./item";
import type { Key } from "./key";
import type { KeyHasher } from "./key-hasher";
import { Lookahead } from "./lookahead";
import { chunkCostOf, classFor } from "./size-classes";

/** Given each item that a snapshot marked UNSAVED, before it changes. It clears the mark. */
export interface ItemSaver {
  saveItem(item: Item): void;
}

/** A shard's records: makes, reshapes, moves and frees them, and knows what they take. */
export class Records {
  readonly exposed = new ExposedTable();
  readonly arena = new Arena(this.exposed);
  readonly table: DashTable;
  readonly lookahead: Lookahead;
  count = 0;
  /** Large values in RAM, and the part of them that is charged to all shards. */
  blobBytes = 0;
  oversizedBytes = 0;
  itemSaver: ItemSaver | undefined = undefined;
  private readonly moving = new Item();

  constructor(
    hasher: KeyHasher,
    readonly heap: BlobHeap,
    private readonly oversizedAboveBytes: number,
  ) {
    this.table = new DashTable(this.arena, hasher, this.exposed);
    this.lookahead = new Lookahead(this.table, this.arena);
  }

  /** What counts against this shard's own share of memory. */
  get usedBytes(): number {
    return this.arena.liveBytes + this.table.sizeBytes + this.blobBytes - this.oversizedBytes;
  }

  /** What a record and its value take. NaN if there is none. */
  get meanBytes(): number {
    return (this.arena.liveBytes + this.blobBytes) / this.count;
  }

  isOversized(valueBytes: number): boolean {
    return valueBytes > ValueLimit.INLINE_MAX_BYTES && valueBytes > this.oversizedAboveBytes;
  }

  /** What an item of these sizes takes with its value in RAM, but for its flags and its slot. */
  costInRam(keyBytes: number, valueBytes: number): number {
    const recordCost = chunkCost(recordBytes(keyBytes, Shape.RESIDENT, valueBytes));
    const isLarge = valueBytes > ValueLimit.INLINE_MAX_BYTES;
    return isLarge ? recordCost + this.heap.capacityFor(valueBytes) : recordCost;
  }

  /** How far `usedBytes` would fall if this resident, tiered item's value left RAM. */
  residentCost(item: Item): number {
    const { valueBytes } = item;
    const recordCost = chunkCost(recordBytes(item.keyBytes, item.shape, valueBytes));
    const cost = recordCost - chunkCost(item.stubBytes);
    if (!item.isLarge || this.isOversized(valueBytes)) return cost;
    return cost + this.heap.capacityFor(valueBytes);
  }

  /**
   * Points `item` at a new record, which has no slot yet. The value is copied or retained if the
   * shape is RESIDENT; otherwise only its size is used.
   */
  readonly create = (
    item: Item,
    key: Key,
    baseShape: number,
    clientFlags: number,
    value: Value,
  ): void => {
    const shape = clientFlags === 0 ? baseShape : baseShape | Shape.CLIENT_FLAGS;
    this.arena.allocate(recordBytes(key.sizeBytes, shape, value.sizeBytes), item);
    item.initialize(key.sizeBytes, shape, value.sizeBytes, clientFlags);
    copy(item.block, item.at + Layout.KEY, key.block, key.at, key.sizeBytes);
    if (shape & Shape.RESIDENT) this.storeValue(item, value);
    this.count++;
  };

  /** Frees a record that is no longer in the table. */
  free(item: Item): void {
    if (item.isResident) this.releaseValue(item);
    this.arena.free(item.ref);
    if (--this.count < 0) bug("more records were freed than made");
  }

  /** To be called before any field that a snapshot saves is changed in place, or the item goes. */
  beforeChange(item: Item): void {
    if (this.itemSaver === undefined) return;
    assert(this.table.buckets.refs[item.slot] === item.ref, "an item changed without its slot");
    this.table.buckets.beforeChange(item.slot >> Geometry.SLOT_SHIFT);
    if (item.shape & Shape.UNSAVED) this.itemSaver.saveItem(item);
  }

  /** Shrinks a tiered item to its stub. */
  dropValue(item: Item): void {
    this.releaseValue(item);
    this.reallocate(item, item.stubBytes, item.stubBytes);
    item.shape &= ~Shape.RESIDENT;
  }

  /** Grows a stub to have its value again. */
  restoreValue(item: Item, value: Value): void {
    const shape = item.shape | Shape.RESIDENT;
    this.reallocate(item, recordBytes(item.keyBytes, shape, item.valueBytes), item.stubBytes);
    item.shape = shape;
    this.storeValue(item, value);
  }

  /** Gives an item whose inline value could only stay in RAM the fields of one that may leave it. */
  makeTiered(item: Item): void {
    const { block, valueAt, valueBytes, ref, at } = item;
    const shape = item.shape | Shape.TIERED;
    this.arena.allocate(recordBytes(item.keyBytes, shape, valueBytes), item);
    copy(item.block, item.at, block, at, valueAt - at);
    item.shape = shape;
    copy(item.block, item.valueAt, block, valueAt, valueBytes);
    this.table.buckets.repoint(item.slot, ref, item.ref);
    this.arena.free(ref);
  }

  /** Frees a slab by moving its records, if one can be. `onMoved` hears each new address. */
  compact(onMoved: (item: Item, oldRef: number) => void): boolean {
    return this.arena.evacuate(this.moving, (item) => {
      const oldRef = item.ref;
      const bytes = recordBytes(item.keyBytes, item.shape, item.valueBytes);
      this.table.locate(item);
      this.reallocate(item, bytes, bytes);
      onMoved(item, oldRef);
    });
  }

  private readonly reallocate = (item: Item, bytes: number, keptBytes: number): void => {
    const { ref, block, at } = item;
    this.arena.allocate(bytes, item);
    copy(item.block, item.at, block, at, keptBytes);
    this.table.buckets.repoint(item.slot, ref, item.ref);
    this.arena.free(ref);
  };

  private storeValue(item: Item, value: Value): void {
    if (!item.isLarge) {
      copy(item.block, item.valueAt, value.block, value.at, value.sizeBytes);
      return;
    }
    this.heap.retain(value.blob);
    item.blob = value.blob;
    this.countBlob(value.sizeBytes, 1);
  }

  private releaseValue(item: Item): void {
    if (!item.isLarge) return;
    this.heap.release(item.blob);
    this.countBlob(item.valueBytes, -1);
  }

  private countBlob(valueBytes: number, sign: 1 | -1): void {
    const bytes = sign * this.heap.capacityFor(valueBytes);
    this.blobBytes += bytes;
    assert(this.blobBytes >= 0, "more blobs left the table than entered it");
    if (this.isOversized(valueBytes)) this.oversizedBytes += bytes;
  }
}

function chunkCost(bytes: number): number {
  return chunkCostOf(classFor(bytes));
}

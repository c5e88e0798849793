import { assert } from "../../base/assert";
import { type Block, NO_BLOCK, copy, mapBlock, memory } from "../../io/block";
import { Slab, classFor } from "../size-classes";
import { type ColdEntry, ColdLayout } from "./cold-entry";
import { Shelves } from "./shelves";

/** A bucket's row in the directory. Fields are byte offsets, and an unused row is all zeros. */
export const enum Row {
  REF = 0, //          i32, its chunk, if it has entries
  COUNT = 4, //        u16
  SNAPSHOT = 6, //     u16, the low bits of the number of the last snapshot that it knows of
  BASE_SECONDS = 8, // u32, before which none of its entries expires; 0 if none ever does
  FLUSH_EPOCH = 12, // i32, the number of flushes that it knows of
  BYTES = 16,
}

/** A bucket's entries, in the order of their tags, after the number of the bucket. */
const enum Chunk {
  BUCKET = 0, // i32
  ENTRIES = 4,
}

export const enum BucketLimit {
  /** The directory is then 1 GiB, and the entries fill the most RAM that a shard can have. */
  BUCKETS_MAX = 1 << 26,
  ENTRIES_MAX = ((Slab.CHUNK_MAX_BYTES - Chunk.ENTRIES) / ColdLayout.BYTES) & ~1,
}

/** Counts are rounded up to even, so that a small bucket does not move for every entry. */
function classOf(count: number): number {
  return classFor(Chunk.ENTRIES + ((count + 1) & ~1) * ColdLayout.BYTES);
}

/** Where the cold index keeps its entries: a fixed number of buckets, each as long as it needs. */
export class ColdBuckets {
  bucketCount = 0;
  entryCount = 0;
  /** The directory. */
  rows = NO_BLOCK;
  /** The kernel gives the directory its pages as they are written, and so it is charged. */
  private rowBytes = 0;
  private readonly shelves = new Shelves();

  get sizeBytes(): number {
    return this.shelves.liveBytes + this.rowBytes;
  }

  /** Starts afresh with this many buckets. There must be no entries. */
  reset(bucketCount: number): void {
    assert(this.entryCount === 0, "a cold index was resized while it had entries");
    if (this.bucketCount > 0) {
      const usedSlabs = Math.ceil((this.bucketCount * Row.BYTES) / Slab.BYTES);
      memory.discard(this.rows.address, usedSlabs * Slab.BYTES);
    } else if (this.rows === NO_BLOCK) {
      this.rows = mapBlock(BucketLimit.BUCKETS_MAX * Row.BYTES);
    }
    this.bucketCount = bucketCount;
    this.rowBytes = 0;
  }

  count(bucket: number): number {
    return this.rows.view.getUint16(bucket * Row.BYTES + Row.COUNT, true);
  }

  /** The bucket must not be empty. `index` may be just past its last entry. */
  load(bucket: number, index: number, entry: ColdEntry): void {
    const ref = this.refOf(bucket);
    const block = this.shelves.blockOf(ref);
    const chunkAt = this.shelves.offsetOf(ref, classOf(this.count(bucket)));
    // Storing a pointer costs a write barrier, and the block seldom differs.
    if (entry.block !== block) entry.block = block;
    entry.bucket = bucket;
    entry.index = index;
    entry.at = chunkAt + Chunk.ENTRIES + index * ColdLayout.BYTES;
  }

  /** Makes a gap at `index`, and points `entry` at it. */
  insert(bucket: number, index: number, entry: ColdEntry): void {
    const count = this.count(bucket);
    this.resize(bucket, count + 1);
    this.load(bucket, index, entry);
    const { block, at } = entry;
    block.bytes.copyWithin(at + ColdLayout.BYTES, at, at + (count - index) * ColdLayout.BYTES);
  }

  /** Gives an empty bucket a copy of these entries, and points `entry` at the first. */
  fill(bucket: number, block: Block, at: number, count: number, entry: ColdEntry): void {
    this.resize(bucket, count);
    this.load(bucket, 0, entry);
    copy(entry.block, entry.at, block, at, count * ColdLayout.BYTES);
  }

  remove({ bucket, index, block, at }: ColdEntry): void {
    const count = this.count(bucket);
    block.bytes.copyWithin(at, at + ColdLayout.BYTES, at + (count - index) * ColdLayout.BYTES);
    this.resize(bucket, count - 1);
  }

  /** Shows `keeps` each entry of a bucket, and removes those that it refuses. */
  filter(bucket: number, entry: ColdEntry, keeps: (entry: ColdEntry) => boolean): void {
    const count = this.count(bucket);
    if (count === 0) return;
    this.load(bucket, 0, entry);
    let keptCount = 0;
    for (; entry.index < count; entry.index++, entry.at += ColdLayout.BYTES) {
      if (keeps(entry)) entry.moveDown(entry.index - keptCount++);
    }
    this.resize(bucket, keptCount);
  }

  private refOf(bucket: number): number {
    return this.rows.view.getInt32(bucket * Row.BYTES + Row.REF, true);
  }

  /** Keeps as many of the first entries as fit. */
  private resize(bucket: number, count: number): void {
    const { shelves } = this;
    const { view } = this.rows;
    const oldCount = this.count(bucket);
    const oldRef = this.refOf(bucket);
    const oldClass = classOf(oldCount);
    const newClass = classOf(count);
    view.setUint16(bucket * Row.BYTES + Row.COUNT, count, true);
    this.entryCount += count - oldCount;
    if (count > oldCount) {
      this.rowBytes = Math.min(this.rowBytes + Row.BYTES, this.bucketCount * Row.BYTES);
    }
    if (oldClass === newClass && oldCount > 0 && count > 0) return;

    const oldBlock = oldCount > 0 ? shelves.blockOf(oldRef) : NO_BLOCK;
    const oldAt = shelves.offsetOf(oldRef, oldClass);
    if (count > 0) {
      const ref = shelves.allocate(newClass);
      const block = shelves.blockOf(ref);
      const at = shelves.offsetOf(ref, newClass);
      const keptBytes = Math.min(count, oldCount) * ColdLayout.BYTES;
      block.view.setInt32(at + Chunk.BUCKET, bucket, true);
      copy(block, at + Chunk.ENTRIES, oldBlock, oldAt + Chunk.ENTRIES, keptBytes);
      view.setInt32(bucket * Row.BYTES + Row.REF, ref, true);
    }
    if (oldCount > 0 && shelves.free(oldRef, oldClass)) {
      const moved = oldBlock.view.getInt32(oldAt + Chunk.BUCKET, true);
      view.setInt32(moved * Row.BYTES + Row.REF, oldRef, true);
    }
  }
}

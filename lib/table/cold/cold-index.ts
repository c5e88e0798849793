import type { Block } from "../../io/block";
import { Expiry } from "../item";
import { BucketLimit, ColdBuckets, Row } from "./cold-buckets";
import { ColdEntry, ColdLayout, ColdMark } from "./cold-entry";
import { RoughExpiry, roughExpiryOf, secondsOf } from "./rough-expiry";

export const enum Tag {
  BITS = 16,
}

/**
 * In an index that has all the RAM that it was sized for. An absent key then matches a tag, and
 * costs a read, once in 2^16 / 96 = 680 times.
 */
const ENTRIES_PER_BUCKET = 96;
const SNAPSHOT_MASK = 0xffff;

/** What places a key in the index. */
export interface KeyHash {
  readonly hashHigh: number;
  readonly hashLow: number;
}

/** The number of buckets for an index that may grow to this size. */
export function bucketCountFor(maxBytes: number): number {
  const count = Math.ceil(maxBytes / (ENTRIES_PER_BUCKET * ColdLayout.BYTES));
  return Math.max(1, Math.min(BucketLimit.BUCKETS_MAX, count));
}

/** Buckets are in the order of the table's segments, so a walk of one is a walk of the other. */
export function bucketOf(key: KeyHash, bucketCount: number): number {
  return Math.floor(((key.hashHigh >>> 0) / 2 ** 32) * bucketCount);
}

/** The bits that pick the shard lie above these. */
export function tagOf(key: KeyHash, tagBits: number): number {
  return key.hashLow & ((1 << tagBits) - 1);
}

/**
 * Finds the records of the keys that have left RAM. It keeps no keys: a hash picks a bucket and a
 * tag, and no two entries of a bucket have the same tag. So a key that matches no entry is not
 * here, and one that matches may be, which only the record can settle.
 *
 * An entry has too little of its hash to move to another bucket. So the number of buckets is set
 * while the index is empty, for the most that it may hold, and each bucket takes RAM as it fills.
 */
export class ColdIndex {
  /** The size on flash of all the entries' records. */
  recordBytes = 0;
  /** True from `beginSnapshot` to `endSnapshot`. */
  isSaving = false;
  private readonly buckets = new ColdBuckets();
  private flushEpoch = 0;
  private snapshot = 0;
  private snapshotFlushEpoch = 0;
  private readonly other = new ColdEntry();

  /** Fewer `tagBits` make collisions common, for a test. */
  constructor(readonly tagBits: number = Tag.BITS) {}

  get count(): number {
    return this.buckets.entryCount;
  }

  get bucketCount(): number {
    return this.buckets.bucketCount;
  }

  get sizeBytes(): number {
    return this.buckets.sizeBytes;
  }

  /** Only while it is empty. With no buckets, it takes no RAM. */
  resize(bucketCount: number): void {
    this.buckets.reset(bucketCount);
  }

  countIn(bucket: number): number {
    return this.buckets.count(bucket);
  }

  /** Points `entry` at the one that has the key's tag, dead or not. */
  find(key: KeyHash, entry: ColdEntry): boolean {
    if (this.count === 0) return false;
    return this.seek(bucketOf(key, this.bucketCount), tagOf(key, this.tagBits), entry);
  }

  /** The same, by the bucket and the tag of an entry that was seen before. */
  findTag(bucket: number, tag: number, entry: ColdEntry): boolean {
    return bucket < this.bucketCount && this.seek(bucket, tag, entry);
  }

  load(bucket: number, index: number, entry: ColdEntry): void {
    this.catchUp(bucket);
    this.buckets.load(bucket, index, entry);
  }

  /**
   * Adds an entry with no marks, and points `entry` at it. Returns false if the tag is taken or the
   * bucket is full. `expiresAt` is in Unix seconds, or NEVER.
   */
  insert(
    bucket: number,
    tag: number,
    extent: number,
    recordBytes: number,
    expiresAt: number,
    entry: ColdEntry,
  ): boolean {
    const count = this.countIn(bucket);
    if (count === BucketLimit.ENTRIES_MAX || this.seek(bucket, tag, entry)) return false;
    if (count === 0) this.open(bucket);
    if (expiresAt !== Expiry.NEVER && expiresAt < this.earliestExpiry(bucket)) {
      this.rebase(bucket, expiresAt);
    }
    this.buckets.insert(bucket, count === 0 ? 0 : entry.index, entry);
    entry.initialize(tag, extent, recordBytes);
    entry.roughExpiry = roughExpiryOf(expiresAt, this.baseOf(bucket));
    this.recordBytes += recordBytes;
    return true;
  }

  /** Gives an empty bucket the entries of a saved one. There is at least one. */
  restore(bucket: number, baseSeconds: number, block: Block, at: number, count: number): void {
    this.open(bucket);
    this.setBase(bucket, baseSeconds);
    this.buckets.fill(bucket, block, at, count, this.other);
    this.forEachIn(bucket, this.other, this.countRestored);
  }

  remove(entry: ColdEntry): void {
    this.recordBytes -= entry.recordBytes;
    this.buckets.remove(entry);
  }

  /** Shows `visit` each entry of a bucket. It may not add or remove any. */
  forEachIn(bucket: number, entry: ColdEntry, visit: (entry: ColdEntry) => void): void {
    const count = this.countIn(bucket);
    if (count === 0) return;
    this.load(bucket, 0, entry);
    for (; entry.index < count; entry.index++, entry.at += ColdLayout.BYTES) visit(entry);
  }

  /** Removes a bucket's dead entries, showing each to `onDead` first. */
  removeDead(bucket: number, nowSeconds: number, onDead: (entry: ColdEntry) => void): void {
    if (this.countIn(bucket) === 0) return;
    this.catchUp(bucket);
    let earliest = Infinity;
    this.buckets.filter(bucket, this.other, (entry) => {
      const expiresAt = this.expiryOf(entry);
      if (expiresAt === Expiry.NEVER) return true;
      if (expiresAt > nowSeconds) {
        earliest = Math.min(earliest, expiresAt);
        return true;
      }
      this.recordBytes -= entry.recordBytes;
      onDead(entry);
      return false;
    });
    this.rebase(bucket, earliest === Infinity ? Expiry.NEVER : Math.min(earliest, 2 ** 32 - 1));
  }

  /** In Unix seconds, or an Expiry. It is the item's own, or a little later. */
  expiryOf(entry: ColdEntry): number {
    return secondsOf(entry.roughExpiry, this.baseOf(entry.bucket));
  }

  /** What the expiries of a bucket's entries count from. */
  baseOf(bucket: number): number {
    return this.buckets.rows.view.getUint32(bucket * Row.BYTES + Row.BASE_SECONDS, true);
  }

  /** True if the item has certainly expired, or was flushed. */
  isDead(entry: ColdEntry, nowSeconds: number): boolean {
    return entry.roughExpiry !== RoughExpiry.NEVER && this.expiryOf(entry) <= nowSeconds;
  }

  /** Leaves a dead entry in place, but dead whatever the time. */
  kill(entry: ColdEntry): void {
    entry.roughExpiry = RoughExpiry.DEAD;
  }

  /** No entry of the bucket expires before this Unix time, unless it was flushed. */
  earliestExpiry(bucket: number): number {
    const baseSeconds = this.countIn(bucket) === 0 ? Expiry.NEVER : this.baseOf(bucket);
    return baseSeconds === Expiry.NEVER ? Infinity : baseSeconds;
  }

  /** Makes every entry dead. Each bucket hears of that when it is next used. */
  flush(): void {
    this.flushEpoch++;
  }

  /** Marks as UNSAVED every entry that has not been flushed, likewise. */
  beginSnapshot(): void {
    this.isSaving = true;
    this.snapshot = (this.snapshot + 1) & SNAPSHOT_MASK;
    this.snapshotFlushEpoch = this.flushEpoch;
  }

  endSnapshot(): void {
    this.isSaving = false;
  }

  /** True if a running snapshot has yet to write the item, so that the entry must stay. */
  isUnsaved(entry: ColdEntry): boolean {
    return this.isSaving && entry.has(ColdMark.UNSAVED);
  }

  /** If the tag is not there, and the bucket has others, `entry` is where it would go. */
  private seek(bucket: number, tag: number, entry: ColdEntry): boolean {
    const count = this.countIn(bucket);
    if (count === 0) return false;
    // Tags are spread evenly, so this guess is seldom more than a cache line out.
    this.load(bucket, (tag * count) >> this.tagBits, entry);
    const { view } = entry.block;
    let { index, at } = entry;
    while (index > 0 && view.getUint16(at - ColdLayout.BYTES + ColdLayout.TAG, true) >= tag) {
      index--;
      at -= ColdLayout.BYTES;
    }
    while (index < count && view.getUint16(at + ColdLayout.TAG, true) < tag) {
      index++;
      at += ColdLayout.BYTES;
    }
    entry.index = index;
    entry.at = at;
    return index < count && entry.tag === tag;
  }

  /** Applies to a bucket the flushes and the snapshot that have come since it was last used. */
  private catchUp(bucket: number): void {
    const { view } = this.buckets.rows;
    const flushEpoch = view.getInt32(bucket * Row.BYTES + Row.FLUSH_EPOCH, true);
    const isFlushed = flushEpoch !== this.flushEpoch;
    const isBeforeSnapshot =
      view.getUint16(bucket * Row.BYTES + Row.SNAPSHOT, true) !== this.snapshot;
    if (!isFlushed && !isBeforeSnapshot) return;
    this.noteCaughtUp(bucket);
    const wasFlushedBeforeSnapshot = flushEpoch !== this.snapshotFlushEpoch;
    this.forEachIn(bucket, this.other, (entry) => {
      if (isBeforeSnapshot) {
        const isWanted = !wasFlushedBeforeSnapshot && entry.roughExpiry !== RoughExpiry.DEAD;
        entry.marks = isWanted ? entry.marks | ColdMark.UNSAVED : entry.marks & ~ColdMark.UNSAVED;
      }
      if (isFlushed) entry.roughExpiry = RoughExpiry.DEAD;
    });
    if (isFlushed) this.setBase(bucket, Expiry.NEVER);
  }

  private noteCaughtUp(bucket: number): void {
    const { view } = this.buckets.rows;
    view.setInt32(bucket * Row.BYTES + Row.FLUSH_EPOCH, this.flushEpoch, true);
    view.setUint16(bucket * Row.BYTES + Row.SNAPSHOT, this.snapshot, true);
  }

  /** Readies an empty bucket for its first entry. */
  private open(bucket: number): void {
    this.noteCaughtUp(bucket);
    this.setBase(bucket, Expiry.NEVER);
  }

  /** No entry may expire before the new base. A later base rounds nothing further. */
  private rebase(bucket: number, baseSeconds: number): void {
    if (this.baseOf(bucket) !== Expiry.NEVER) {
      this.forEachIn(bucket, this.other, (entry) => {
        if (entry.roughExpiry <= RoughExpiry.DEAD) return;
        entry.roughExpiry = roughExpiryOf(this.expiryOf(entry), baseSeconds);
      });
    }
    this.setBase(bucket, baseSeconds);
  }

  private readonly countRestored = (entry: ColdEntry): void => {
    this.recordBytes += entry.recordBytes;
  };

  private setBase(bucket: number, baseSeconds: number): void {
    this.buckets.rows.view.setUint32(bucket * Row.BYTES + Row.BASE_SECONDS, baseSeconds, true);
  }
}

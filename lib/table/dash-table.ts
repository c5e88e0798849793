import { bug } from "../base/bug";
import { equal } from "../io/block";
import { startPrefetch } from "../io/prefetch";
import type { Arena } from "./arena";
import { Buckets, Geometry, Slot, matchesAmong, slotOfMatch } from "./buckets";
import { Directory } from "./directory";
import type { ExposedTable } from "./exposed";
import { Item, Layout, Ref } from "./item";
import { Key } from "./key";
import { HashBits, type KeyHasher } from "./key-hasher";

export const enum Bucket {
  /** As a position: behind all of a bucket's entries. */
  BACK = Geometry.SLOTS,
}

const enum Hint {
  COUNT = 256,
}

function hintFor(home: number, fingerprint: number): number {
  return (home ^ fingerprint) & (Hint.COUNT - 1);
}

/** The first of a key's two home buckets. */
export function firstHome(segment: number, hashLow: number): number {
  const bits = (hashLow >>> HashBits.HOME_SHIFT) & ((1 << HashBits.HOME_BITS) - 1);
  return segment * Geometry.BUCKETS + ((bits * Geometry.HOME_BUCKETS) >>> HashBits.HOME_BITS);
}

/** The second is one of the three whose fingerprints share a cache line with the first's. */
export function secondHome(first: number, fingerprint: number): number {
  return first ^ (1 + ((fingerprint * 3) >> 8));
}

/** The first slot in a key's home buckets that has its fingerprint, or Slot.NONE. */
export function likelySlotOf(words: Int32Array, home: number, fingerprint: number): number {
  const inFirst = matchesAmong(words, home, fingerprint);
  const bucket = inFirst === 0 ? secondHome(home, fingerprint) : home;
  const matches = inFirst || matchesAmong(words, bucket, fingerprint);
  return matches === 0 ? Slot.NONE : slotOfMatch(bucket, matches);
}

/**
 * Each probation bucket serves its own home buckets: every fourth cache line of them. So an entry
 * that leaves it for a full home bucket has made room for the one that it displaces.
 */
export function probationFor(homeBucket: number): number {
  const inSegment = homeBucket % Geometry.BUCKETS;
  const choice = (inSegment >> 2) & (Geometry.PROBATION_BUCKETS - 1);
  return homeBucket - inSegment + Geometry.HOME_BUCKETS + choice;
}

/** A digest of the rules above. A saved table can be put back slot for slot only if it is the same. */
export function tableLayout(): number {
  let digest = (Geometry.BUCKETS << 16) | (Geometry.SLOTS << 8) | HashBits.FINGERPRINT_MASK;
  for (let sample = 0; sample < 256; sample++) {
    const hashLow = Math.imul(sample, 0x9e3779b1);
    const home = firstHome(0, hashLow);
    const second = secondHome(home, hashLow & HashBits.FINGERPRINT_MASK);
    digest = Math.imul(digest, 31) ^ ((home << 16) | (second << 8) | probationFor(home));
  }
  return digest;
}

export function isProbation(bucket: number): boolean {
  return bucket % Geometry.BUCKETS >= Geometry.HOME_BUCKETS;
}

export function segmentOfSlot(slot: number): number {
  return (slot / Geometry.SEGMENT_PLACES) | 0;
}

/**
 * Finds records by key. A key lives in one of two home buckets or in one probation bucket of its
 * segment; which, and how far up, is for TwoQueue to say. A full segment splits by itself, so
 * there is never a rehash of the whole table.
 */
export class DashTable {
  readonly buckets: Buckets;
  readonly directory: Directory;
  /** The slots that were last prefetched. `find` tries one first, and checks it like any other. */
  private readonly hints = new Int32Array(Hint.COUNT);
  private readonly other = new Item();
  private readonly otherKey = new Key();

  constructor(
    private readonly arena: Arena,
    readonly hasher: KeyHasher,
    readonly exposed: ExposedTable,
  ) {
    this.buckets = new Buckets(exposed);
    this.directory = new Directory(exposed);
    this.buckets.initializeSegment(0);
  }

  get sizeBytes(): number {
    return this.directory.segmentCount * Geometry.SEGMENT_BYTES + this.directory.sizeBytes;
  }

  /** Points `item` at the key's record, expired or not. */
  readonly find = (key: Key, item: Item): boolean => {
    const fingerprint = key.hashLow & HashBits.FINGERPRINT_MASK;
    const home = this.homeOf(key.hashHigh, key.hashLow);
    const second = secondHome(home, fingerprint);
    const hint = this.hints[hintFor(home, fingerprint)];
    const hinted = hint >> Geometry.SLOT_SHIFT;
    const mayMatch = (hinted === home || hinted === second) && this.buckets.has(hint, fingerprint);
    return (
      (mayMatch && this.hasKeyAt(hint, key, item)) ||
      this.findIn(home, fingerprint, key, item) ||
      this.findIn(second, fingerprint, key, item) ||
      this.findIn(probationFor(home), fingerprint, key, item)
    );
  };

  /** Adds a key's buckets to the prefetch batch. */
  readonly prefetchBuckets = (hashHigh: number, hashLow: number): void => {
    const home = this.homeOf(hashHigh, hashLow);
    this.buckets.prefetchFingerprints(home);
    this.buckets.prefetchRefs(home);
    this.buckets.prefetchRefs(secondHome(home, hashLow & HashBits.FINGERPRINT_MASK));
    this.buckets.prefetchFingerprints(probationFor(home));
  };

  /** The first of a key's home buckets. One cache line has the fingerprints of both. */
  homeOf(hashHigh: number, hashLow: number): number {
    return firstHome(this.directory.segmentOf(hashHigh), hashLow);
  }

  /**
   * The slot in a key's home buckets that its fingerprint alone points to, if any. It adds what the
   * lookup needs next to the prefetch batch: that slot, or else where the key could be put.
   */
  readonly prefetchLikelySlot = (home: number, fingerprint: number): number => {
    const { buckets } = this;
    const slot = likelySlotOf(buckets.fingerprintWords, home, fingerprint);
    if (slot !== Slot.NONE) {
      buckets.prefetchRefs(slot >> Geometry.SLOT_SHIFT);
      return (this.hints[hintFor(home, fingerprint)] = slot);
    }
    buckets.prefetchRefs(secondHome(home, fingerprint));
    buckets.prefetchRefs(home);
    buckets.prefetchFingerprints(probationFor(home));
    return Slot.NONE;
  };

  /** Finds the slot of a record that was reached some other way. */
  locate(item: Item): void {
    if (!this.find(this.hashedKeyOf(item), item)) bug("a record is not in the table");
  }

  /** The same, given what may be its hash. That spares it the hashing and the comparing of keys. */
  readonly locateBy = (hashHigh: number, hashLow: number, item: Item): void => {
    const { buckets } = this;
    const fingerprint = hashLow & HashBits.FINGERPRINT_MASK;
    const home = this.homeOf(hashHigh, hashLow);
    let slot = buckets.slotOf(home, fingerprint, item.ref);
    if (slot === Slot.NONE)
      slot = buckets.slotOf(secondHome(home, fingerprint), fingerprint, item.ref);
    if (slot === Slot.NONE) this.locate(item);
    else item.slot = slot;
  };

  /**
   * Finds an item by its key's hash alone. `ref` is where its record was a moment ago, and spares
   * the hashing in a home bucket. Another key's record may be there by now, so on probation the hash
   * must agree: a hit moves an item from there to the home of `key`, where no other key is found.
   */
  readonly findByHash = (key: Key, ref: number, item: Item): boolean => {
    const fingerprint = key.hashLow & HashBits.FINGERPRINT_MASK;
    const home = this.homeOf(key.hashHigh, key.hashLow);
    return (
      this.findHashIn(home, key, ref, item) ||
      this.findHashIn(secondHome(home, fingerprint), key, ref, item) ||
      this.findHashIn(probationFor(home), key, Ref.NONE, item)
    );
  };

  readonly load = (slot: number, item: Item): void => {
    this.arena.load(this.buckets.refs[slot], item);
    item.slot = slot;
  };

  /** Valid until the next call, or until the record goes. */
  hashedKeyOf(item: Item): Key {
    item.readKey(this.otherKey);
    this.hasher.hash(this.otherKey);
    return this.otherKey;
  }

  /** The emptier of a key's home buckets. */
  homeFor(key: Key): number {
    const first = this.homeOf(key.hashHigh, key.hashLow);
    const second = secondHome(first, key.hashLow & HashBits.FINGERPRINT_MASK);
    return this.buckets.count(second) < this.buckets.count(first) ? second : first;
  }

  /**
   * Shows `visit` each item of a segment. It may remove the one that it is shown, and change no
   * other slot.
   */
  forEachInSegment(segment: number, item: Item, visit: (item: Item) => void): void {
    const firstBucket = segment * Geometry.BUCKETS;
    const endBucket = firstBucket + Geometry.BUCKETS;
    for (let bucket = firstBucket; bucket < endBucket; bucket++) {
      if (bucket + 1 < endBucket) this.prefetchRecords(bucket + 1);
      const first = bucket << Geometry.SLOT_SHIFT;
      for (let slot = first + this.buckets.count(bucket) - 1; slot >= first; slot--) {
        this.load(slot, item);
        visit(item);
      }
    }
  }

  countIn(segment: number, fromBucket = 0): number {
    let count = 0;
    for (let bucket = fromBucket; bucket < Geometry.BUCKETS; bucket++) {
      count += this.buckets.count(segment * Geometry.BUCKETS + bucket);
    }
    return count;
  }

  /** Moves an entry from probation to a home bucket, unprotected, if one has room. */
  sendHome(slot: number): boolean {
    this.load(slot, this.other);
    const home = this.homeFor(this.hashedKeyOf(this.other));
    if (this.buckets.isFull(home)) return false;
    this.buckets.move(slot, home, 0);
    return true;
  }

  /** Halves a segment. Entries keep their bucket and their order. */
  split(segment: number): boolean {
    const { buckets, directory } = this;
    if (!directory.canSplit(segment)) return false;
    // Before the directory changes: a snapshot's walker may be past the new segment's range.
    this.beforeSegmentChange(segment);
    const sibling = directory.split(segment);
    buckets.initializeSegment(sibling);
    const bucketOffset = (sibling - segment) * Geometry.BUCKETS;
    this.forEachInSegment(segment, this.other, (item) => {
      if (directory.segmentOf(this.hashedKeyOf(item).hashHigh) !== sibling) return;
      this.transfer(item.slot, (item.slot >> Geometry.SLOT_SHIFT) + bucketOffset);
    });
    this.emptyProbation(segment);
    this.emptyProbation(sibling);
    return true;
  }

  /** Joins a segment with its buddy, if they fill at most half of one. Segments are renumbered. */
  merge(either: number): boolean {
    const { buckets, directory } = this;
    const other = directory.buddyOf(either);
    if (other < 0 || directory.flushEpoch(either) !== directory.flushEpoch(other)) return false;
    if (this.countIn(either) + this.countIn(other) > Geometry.SEGMENT_SLOTS / 2) return false;
    const segment = Math.min(either, other);
    const buddy = Math.max(either, other);
    this.beforeSegmentChange(segment);
    this.beforeSegmentChange(buddy);
    this.emptyProbation(segment);
    this.emptyProbation(buddy);

    const bucketOffset = (buddy - segment) * Geometry.BUCKETS;
    const firstBucket = segment * Geometry.BUCKETS;
    for (let to = firstBucket; to < firstBucket + Geometry.BUCKETS; to++) {
      if (buckets.count(to) + buckets.count(to + bucketOffset) > Geometry.SLOTS) return false;
    }
    for (let to = firstBucket; to < firstBucket + Geometry.BUCKETS; to++) {
      const from = to + bucketOffset;
      while (buckets.count(from) > 0) this.transfer(buckets.lastSlot(from), to);
    }
    // The last segment takes the buddy's number. A reader that has its old one would find it empty.
    this.exposed.beginChange(directory.segmentCount - 1);
    buckets.moveLastSegment(directory.segmentCount - 1, buddy);
    directory.merge(segment, buddy);
    return true;
  }

  beforeSegmentChange(segment: number): void {
    for (let bucket = 0; bucket < Geometry.BUCKETS; bucket++) {
      this.buckets.beforeChange(segment * Geometry.BUCKETS + bucket);
    }
  }

  /** Entries that are moved last first keep their order and their protection. */
  private transfer(slot: number, toBucket: number): void {
    const wasProtected = this.buckets.isProtected(slot);
    const moved = this.buckets.move(slot, toBucket, 0);
    if (wasProtected) this.buckets.raise(moved);
  }

  private prefetchRecords(bucket: number): void {
    const first = bucket << Geometry.SLOT_SHIFT;
    const end = first + this.buckets.count(bucket);
    for (let slot = first; slot < end; slot++) this.arena.prefetchHead(this.buckets.refs[slot]);
    startPrefetch();
  }

  private emptyProbation(segment: number): void {
    const end = (segment + 1) * Geometry.BUCKETS;
    for (let bucket = end - Geometry.PROBATION_BUCKETS; bucket < end; bucket++) {
      const first = bucket << Geometry.SLOT_SHIFT;
      for (let slot = this.buckets.lastSlot(bucket); slot >= first; slot--) this.sendHome(slot);
    }
  }

  private findIn(bucket: number, fingerprint: number, key: Key, item: Item): boolean {
    for (let left = this.buckets.matchesIn(bucket, fingerprint); left !== 0; left &= left - 1) {
      if (this.hasKeyAt(slotOfMatch(bucket, left), key, item)) return true;
    }
    return false;
  }

  private findHashIn(bucket: number, key: Key, ref: number, item: Item): boolean {
    const fingerprint = key.hashLow & HashBits.FINGERPRINT_MASK;
    for (let left = this.buckets.matchesIn(bucket, fingerprint); left !== 0; left &= left - 1) {
      this.load(slotOfMatch(bucket, left), item);
      if (item.ref === ref) return true;
      const other = this.hashedKeyOf(item);
      if (other.hashHigh === key.hashHigh && other.hashLow === key.hashLow) return true;
    }
    return false;
  }

  /** Points `item` at the slot's record, whatever its key. */
  private readonly hasKeyAt = (slot: number, key: Key, item: Item): boolean => {
    this.load(slot, item);
    if (item.keyBytes !== key.sizeBytes) return false;
    return equal(item.block, item.at + Layout.KEY, key.block, key.at, key.sizeBytes);
  };
}

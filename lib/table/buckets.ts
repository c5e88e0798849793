import { type Block, mapBlock, memory } from "../io/memory";
import { prefetcher } from "../io/prefetch";

/**
 * Bucket `b` of segment `s` is number `s * 60 + b`, and its slot `i` is `bucket * 16 + i`. That
 * one number indexes two arrays: fingerprints, where four buckets share a cache line, and refs,
 * where a bucket fills one. The two places left over in each hold the bucket's own fields.
 */
export const enum Geometry {
  SLOTS = 14,
  SLOT_SHIFT = 4,
  SLOT_MASK = 15,
  /** Among the fingerprints. Slots below the count are in use, best first. */
  COUNT_AT = 14,
  /** Among the fingerprints. This many of the first slots are protected from eviction. */
  PROTECTED_AT = 15,
  /** Among the refs. */
  VERSION_AT = 14,
  /** Among the refs of a probation bucket: which of its home buckets last gave up an entry. */
  HAND_AT = 15,
  HOME_BUCKETS = 56,
  PROBATION_BUCKETS = 4,
  BUCKETS = 60,
  SEGMENT_SLOTS = BUCKETS * SLOTS,
  SEGMENT_PLACES = BUCKETS << SLOT_SHIFT,
  SEGMENT_BYTES = SEGMENT_PLACES * 5,
  /** Keeps the refs under 2 GiB, for 440 million slots. */
  SEGMENTS_MAX = 1 << 19,
}

export const enum Slot {
  NONE = -1,
}

/** Given each bucket of a snapshot exactly once, while it is still as it was at that moment. */
export interface BucketSaver {
  saveBucket(bucket: number): void;
}

/** The table's slots. Every change to a bucket is made here, so none escapes a snapshot. */
export class Buckets {
  readonly fingerprints: Uint8Array;
  readonly refs: Int32Array;
  private readonly fingerprintBlock: Block;
  private readonly refBlock: Block;
  private saver: BucketSaver | undefined = undefined;
  private version = 0;

  constructor() {
    this.fingerprintBlock = mapBlock(Geometry.SEGMENTS_MAX * Geometry.SEGMENT_PLACES, true);
    this.refBlock = mapBlock(4 * Geometry.SEGMENTS_MAX * Geometry.SEGMENT_PLACES, true);
    this.fingerprints = new Uint8Array(this.fingerprintBlock.view.buffer);
    this.refs = new Int32Array(this.refBlock.view.buffer);
  }

  count(bucket: number): number {
    return this.fingerprints[(bucket << Geometry.SLOT_SHIFT) + Geometry.COUNT_AT];
  }

  protectedCount(bucket: number): number {
    return this.fingerprints[(bucket << Geometry.SLOT_SHIFT) + Geometry.PROTECTED_AT];
  }

  isProtected(slot: number): boolean {
    return (slot & Geometry.SLOT_MASK) < this.protectedCount(slot >> Geometry.SLOT_SHIFT);
  }

  isFull(bucket: number): boolean {
    return this.count(bucket) === Geometry.SLOTS;
  }

  /** The bucket must not be empty. */
  lastSlot(bucket: number): number {
    return (bucket << Geometry.SLOT_SHIFT) + this.count(bucket) - 1;
  }

  /** Adds a bucket's two cache lines to the prefetcher's batch. */
  prefetch(bucket: number): void {
    const first = bucket << Geometry.SLOT_SHIFT;
    prefetcher.add(this.fingerprintBlock.address + first);
    prefetcher.add(this.refBlock.address + 4 * first);
  }

  /** The ref in the bucket's first slot that has this fingerprint, or 0. */
  firstRefWith(bucket: number, fingerprint: number): number {
    const { fingerprints } = this;
    const first = bucket << Geometry.SLOT_SHIFT;
    const end = first + this.count(bucket);
    for (let slot = first; slot < end; slot++) {
      if (fingerprints[slot] === fingerprint) return this.refs[slot];
    }
    return 0;
  }

  /** Takes a new version: from now on, older buckets go to `saver` before they change. */
  beginSnapshot(saver: BucketSaver): void {
    this.saver = saver;
    this.version++;
  }

  endSnapshot(): void {
    this.saver = undefined;
  }

  /** True if a running snapshot has yet to be given this bucket. */
  isUnsaved(bucket: number): boolean {
    const versionAt = (bucket << Geometry.SLOT_SHIFT) + Geometry.VERSION_AT;
    return this.saver !== undefined && this.refs[versionAt] !== this.version;
  }

  beforeChange(bucket: number): void {
    if (!this.isUnsaved(bucket)) return;
    this.refs[(bucket << Geometry.SLOT_SHIFT) + Geometry.VERSION_AT] = this.version;
    this.saver?.saveBucket(bucket);
  }

  /** Adds an entry at `position` among the unprotected, or last if they are fewer. */
  insert(bucket: number, position: number, fingerprint: number, ref: number): number {
    this.beforeChange(bucket);
    const first = bucket << Geometry.SLOT_SHIFT;
    const end = first + this.fingerprints[first + Geometry.COUNT_AT]++;
    const slot = Math.min(first + this.protectedCount(bucket) + position, end);
    this.shiftInto(slot, end, fingerprint, ref);
    return slot;
  }

  /** Moves an entry to the front of its bucket, protected. Returns its new slot. */
  raise(slot: number): number {
    this.beforeChange(slot >> Geometry.SLOT_SHIFT);
    const first = slot & ~Geometry.SLOT_MASK;
    if (!this.isProtected(slot)) this.fingerprints[first + Geometry.PROTECTED_AT]++;
    this.shiftInto(first, slot, this.fingerprints[slot], this.refs[slot]);
    return first;
  }

  /** Protects the first entry that is not, where it stands. */
  protectNext(bucket: number): void {
    this.fingerprints[(bucket << Geometry.SLOT_SHIFT) + Geometry.PROTECTED_AT]++;
  }

  remove(slot: number): void {
    this.beforeChange(slot >> Geometry.SLOT_SHIFT);
    const { fingerprints, refs } = this;
    const first = slot & ~Geometry.SLOT_MASK;
    if (this.isProtected(slot)) fingerprints[first + Geometry.PROTECTED_AT]--;
    const last = first + --fingerprints[first + Geometry.COUNT_AT];
    for (let to = slot; to < last; to++) {
      fingerprints[to] = fingerprints[to + 1];
      refs[to] = refs[to + 1];
    }
  }

  /** Takes an entry out of its bucket and puts it in another, unprotected. Returns its slot. */
  move(slot: number, toBucket: number, position: number): number {
    const fingerprint = this.fingerprints[slot];
    const ref = this.refs[slot];
    this.remove(slot);
    return this.insert(toBucket, position, fingerprint, ref);
  }

  /** Empties a new segment. It holds nothing that a running snapshot wants. */
  initializeSegment(segment: number): void {
    const start = segment * Geometry.SEGMENT_PLACES;
    for (let first = start; first < start + Geometry.SEGMENT_PLACES; first += 16) {
      this.fingerprints[first + Geometry.COUNT_AT] = 0;
      this.fingerprints[first + Geometry.PROTECTED_AT] = 0;
      this.refs[first + Geometry.VERSION_AT] = this.version;
    }
  }

  /** Renumbers the last segment, versions and all, and gives its old memory back. */
  moveLastSegment(last: number, to: number): void {
    const start = last * Geometry.SEGMENT_PLACES;
    const end = start + Geometry.SEGMENT_PLACES;
    this.fingerprints.copyWithin(to * Geometry.SEGMENT_PLACES, start, end);
    this.refs.copyWithin(to * Geometry.SEGMENT_PLACES, start, end);
    discardTail(this.fingerprintBlock, start, end);
    discardTail(this.refBlock, 4 * start, 4 * end);
  }

  private shiftInto(slot: number, vacantSlot: number, fingerprint: number, ref: number): void {
    const { fingerprints, refs } = this;
    for (let to = vacantSlot; to > slot; to--) {
      fingerprints[to] = fingerprints[to - 1];
      refs[to] = refs[to - 1];
    }
    fingerprints[slot] = fingerprint;
    refs[slot] = ref;
  }
}

const HUGE_PAGE_BYTES = 2 * 2 ** 20;

/** Frees the huge page, if any, that a block's used part leaves as it shrinks. */
function discardTail(block: Block, usedBytes: number, usedBytesBefore: number): void {
  const boundary = Math.ceil(usedBytes / HUGE_PAGE_BYTES) * HUGE_PAGE_BYTES;
  if (boundary < usedBytesBefore) memory.discard(block.address + boundary, HUGE_PAGE_BYTES);
}

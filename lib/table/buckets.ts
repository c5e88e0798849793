import { bug } from "../base/bug";
import { type Block, mapBlock, memory } from "../io/block";
import { addPrefetch } from "../io/prefetch";
import { Exposed, type ExposedTable } from "./exposed";

/**
 * Bucket `b` of segment `s` is number `s * 60 + b`, and its slot `i` is `bucket * 16 + i`. That
 * one number indexes two arrays: fingerprints, where four buckets share a cache line, and refs,
 * where a bucket fills one. The two places left over in each have the bucket's own fields.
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

/** Sets the top bit of each byte that is 0, and no other bit. */
function zeroBytesOf(word: number): number {
  return ~(((word & 0x7f7f7f7f) + 0x7f7f7f7f) | word | 0x7f7f7f7f);
}

/** In a set of matches, the slot at byte `b` of the bucket's word `w` is bit `8 * b + w`. */
const MATCHES_IN_USE = new Int32Array(Geometry.SLOT_MASK + 1);
for (let slot = 0; slot < Geometry.SLOTS; slot++) {
  MATCHES_IN_USE[slot + 1] = MATCHES_IN_USE[slot] | (1 << (8 * (slot & 3) + (slot >> 2)));
}

/**
 * The slots in use that have this fingerprint, as a set of bits for `slotOfMatch`. Four are
 * compared at a time and nothing branches, since where a loop would end cannot be predicted.
 */
export function matchesAmong(words: Int32Array, bucket: number, fingerprint: number): number {
  const at = bucket << (Geometry.SLOT_SHIFT - 2);
  const wanted = Math.imul(fingerprint, 0x01010101);
  const lastWord = words[at + 3];
  const matches =
    (zeroBytesOf(words[at] ^ wanted) >>> 7) |
    (zeroBytesOf(words[at + 1] ^ wanted) >>> 6) |
    (zeroBytesOf(words[at + 2] ^ wanted) >>> 5) |
    (zeroBytesOf(lastWord ^ wanted) >>> 4);
  const count = (lastWord >> (8 * (Geometry.COUNT_AT & 3))) & Geometry.SLOT_MASK;
  return matches & MATCHES_IN_USE[count];
}

/** The slot of the lowest bit in a set of matches. */
export function slotOfMatch(bucket: number, matches: number): number {
  const bit = 31 - Math.clz32(matches & -matches);
  return (bucket << Geometry.SLOT_SHIFT) + 4 * (bit & 7) + (bit >> 3);
}

/** Given each bucket of a snapshot exactly once, while it is still as it was at that moment. */
export interface BucketSaver {
  saveBucket(bucket: number): void;
}

/**
 * The table's slots. Every change to a bucket is made here, so none escapes a snapshot, or the
 * threads that read the table.
 */
export class Buckets {
  readonly fingerprints: Uint8Array;
  readonly refs: Int32Array;
  readonly fingerprintWords: Int32Array;
  private readonly fingerprintBlock: Block;
  private readonly refBlock: Block;
  private saver: BucketSaver | undefined = undefined;
  private version = 0;

  constructor(private readonly exposed: ExposedTable) {
    this.fingerprintBlock = mapBlock(Geometry.SEGMENTS_MAX * Geometry.SEGMENT_PLACES, true);
    this.refBlock = mapBlock(4 * Geometry.SEGMENTS_MAX * Geometry.SEGMENT_PLACES, true);
    this.fingerprints = new Uint8Array(this.fingerprintBlock.view.buffer);
    this.fingerprintWords = new Int32Array(this.fingerprintBlock.view.buffer);
    this.refs = new Int32Array(this.refBlock.view.buffer);
    const { view } = exposed.block;
    view.setFloat64(Exposed.FINGERPRINTS_ADDRESS, this.fingerprintBlock.address, true);
    view.setFloat64(Exposed.REFS_ADDRESS, this.refBlock.address, true);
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

  isInUse(slot: number): boolean {
    return (slot & Geometry.SLOT_MASK) < this.count(slot >> Geometry.SLOT_SHIFT);
  }

  /** Whether a slot is in use, with this fingerprint. */
  has(slot: number, fingerprint: number): boolean {
    return this.isInUse(slot) && this.fingerprints[slot] === fingerprint;
  }

  isFull(bucket: number): boolean {
    return this.count(bucket) === Geometry.SLOTS;
  }

  /** The bucket must not be empty. */
  lastSlot(bucket: number): number {
    return (bucket << Geometry.SLOT_SHIFT) + this.count(bucket) - 1;
  }

  /** Each adds one cache line to the prefetch batch. */
  prefetchFingerprints(bucket: number): void {
    addPrefetch(this.fingerprintBlock, bucket << Geometry.SLOT_SHIFT);
  }

  prefetchRefs(bucket: number): void {
    addPrefetch(this.refBlock, 4 * (bucket << Geometry.SLOT_SHIFT));
  }

  readonly matchesIn = (bucket: number, fingerprint: number): number =>
    matchesAmong(this.fingerprintWords, bucket, fingerprint);

  /** The ref in a slot of the bucket that has this fingerprint, or 0. */
  anyRefWith(bucket: number, fingerprint: number): number {
    const matches = this.matchesIn(bucket, fingerprint);
    return matches === 0 ? 0 : this.refs[slotOfMatch(bucket, matches)];
  }

  slotOf(bucket: number, fingerprint: number, ref: number): number {
    for (let matches = this.matchesIn(bucket, fingerprint); matches !== 0; matches &= matches - 1) {
      const slot = slotOfMatch(bucket, matches);
      if (this.refs[slot] === ref) return slot;
    }
    return Slot.NONE;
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

  /** Comes before any change to a bucket's slots. */
  beforeChange(bucket: number): void {
    this.exposed.beginChange((bucket / Geometry.BUCKETS) | 0);
    if (!this.isUnsaved(bucket)) return;
    this.refs[(bucket << Geometry.SLOT_SHIFT) + Geometry.VERSION_AT] = this.version;
    this.saver?.saveBucket(bucket);
  }

  /** Adds an entry at `position` among the unprotected, or last if they are fewer. */
  insert(bucket: number, position: number, fingerprint: number, ref: number): number {
    if (this.isFull(bucket)) bug("an entry was added to a full bucket");
    this.beforeChange(bucket);
    const first = bucket << Geometry.SLOT_SHIFT;
    const end = first + this.fingerprints[first + Geometry.COUNT_AT]++;
    const slot = Math.min(first + this.protectedCount(bucket) + position, end);
    this.shiftInto(slot, end, fingerprint, ref);
    return slot;
  }

  /** Moves an entry to the front of its bucket, protected. Returns its new slot. */
  readonly raise = (slot: number): number => {
    this.beforeChange(slot >> Geometry.SLOT_SHIFT);
    const first = slot & ~Geometry.SLOT_MASK;
    if (!this.isProtected(slot)) this.fingerprints[first + Geometry.PROTECTED_AT]++;
    this.shiftInto(first, slot, this.fingerprints[slot], this.refs[slot]);
    return first;
  };

  /** Protects the first entry that is not, where it stands. */
  protectNext(bucket: number): void {
    this.fingerprints[(bucket << Geometry.SLOT_SHIFT) + Geometry.PROTECTED_AT]++;
  }

  /** Points a slot at another record of the same key: a new one, or the same one moved. */
  repoint(slot: number, oldRef: number, newRef: number): void {
    if (this.refs[slot] !== oldRef) bug("a slot was repointed that is not the record's");
    // A snapshot does not mind where a record lies, but a reader may be copying the old one.
    this.exposed.beginChange((slot / Geometry.SEGMENT_PLACES) | 0);
    this.refs[slot] = newRef;
  }

  remove(slot: number): void {
    if (!this.isInUse(slot)) bug("an empty slot was removed");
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

  /** Empties a new segment. It has nothing that a running snapshot wants. */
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

import { Geometry } from "./buckets";

/** A segment's fields, as indices of 32-bit words. */
const enum Field {
  /** How many leading bits of the hash its keys share. */
  DEPTH = 0,
  /** Those bits, left-aligned. */
  PREFIX = 1,
  /** None of its items expires before this Unix time. */
  EARLIEST_EXPIRY = 2,
  /** The number of flushes that it has been cleared of. */
  FLUSH_EPOCH = 3,
  WORDS = 4,
}

export const enum EarliestExpiry {
  /** No item expires. It is later than any real expiry, so that taking a minimum needs no test. */
  NONE = 0xffffffff,
}

export const enum Cursor {
  /** Past the last hash. */
  END = 2 ** 32,
}

/** Past this a lopsided table stops splitting, rather than double its directory without end. */
const DEPTH_MAX = 22;

/** Extendible hashing's map from the leading bits of a hash to a segment. */
export class Directory {
  segmentCount = 1;
  private depth = 0;
  private entries = new Int32Array(1);
  private readonly fields = new Uint32Array(Geometry.SEGMENTS_MAX * Field.WORDS);

  constructor() {
    this.setEarliestExpiry(0, EarliestExpiry.NONE);
  }

  get sizeBytes(): number {
    return 4 * (this.entries.length + this.segmentCount * Field.WORDS);
  }

  segmentOf(hashHigh: number): number {
    return this.entries[this.indexOf(hashHigh)];
  }

  depthOf(segment: number): number {
    return this.fields[segment * Field.WORDS + Field.DEPTH];
  }

  /**
   * The first hash past the segment that has this one, or END. A walk by such cursors, from 0,
   * meets every key that is there throughout, whatever splits and merges happen between steps.
   */
  cursorAfter(cursor: number): number {
    const segment = this.segmentOf(cursor);
    return this.prefixOf(segment) + 2 ** (32 - this.depthOf(segment));
  }

  earliestExpiry(segment: number): number {
    return this.fields[segment * Field.WORDS + Field.EARLIEST_EXPIRY];
  }
  setEarliestExpiry(segment: number, seconds: number): void {
    this.fields[segment * Field.WORDS + Field.EARLIEST_EXPIRY] = seconds;
  }

  flushEpoch(segment: number): number {
    return this.fields[segment * Field.WORDS + Field.FLUSH_EPOCH];
  }
  setFlushEpoch(segment: number, epoch: number): void {
    this.fields[segment * Field.WORDS + Field.FLUSH_EPOCH] = epoch;
  }

  canSplit(segment: number): boolean {
    return this.segmentCount < Geometry.SEGMENTS_MAX && this.depthOf(segment) < DEPTH_MAX;
  }

  /** Gives the upper half of a segment's hashes to a new one, which it returns. */
  split(segment: number): number {
    if (this.depthOf(segment) === this.depth) this.double();
    const depth = ++this.fields[segment * Field.WORDS + Field.DEPTH];
    const sibling = this.segmentCount++;
    this.copyFields(sibling, segment);
    this.fields[sibling * Field.WORDS + Field.PREFIX] += 2 ** (32 - depth);
    this.claimEntries(sibling);
    return sibling;
  }

  /** The segment with the other half of this one's range, or -1 if that half is split further. */
  buddyOf(segment: number): number {
    const depth = this.depthOf(segment);
    if (depth === 0) return -1;
    const buddy = this.segmentOf(this.prefixOf(segment) ^ (1 << (32 - depth)));
    return this.depthOf(buddy) === depth ? buddy : -1;
  }

  /** Gives `buddy`'s range to `segment`, which has the lower number, and its number to the last. */
  merge(segment: number, buddy: number): void {
    const at = segment * Field.WORDS;
    this.fields[at + Field.DEPTH]--;
    this.fields[at + Field.PREFIX] = Math.min(this.prefixOf(segment), this.prefixOf(buddy));
    const earliest = Math.min(this.earliestExpiry(segment), this.earliestExpiry(buddy));
    this.setEarliestExpiry(segment, earliest);
    this.claimEntries(segment);
    const last = --this.segmentCount;
    if (last === buddy) return;
    this.copyFields(buddy, last);
    this.claimEntries(buddy);
  }

  private prefixOf(segment: number): number {
    return this.fields[segment * Field.WORDS + Field.PREFIX];
  }

  private indexOf(hashHigh: number): number {
    // Two shifts, because one by 32 would be taken as one by 0.
    return (hashHigh >>> 1) >>> (31 - this.depth);
  }

  private copyFields(to: number, from: number): void {
    this.fields.copyWithin(to * Field.WORDS, from * Field.WORDS, (from + 1) * Field.WORDS);
  }

  private claimEntries(segment: number): void {
    const first = this.indexOf(this.prefixOf(segment));
    this.entries.fill(segment, first, first + (1 << (this.depth - this.depthOf(segment))));
  }

  private double(): void {
    const entries = new Int32Array(2 * this.entries.length);
    for (let index = 0; index < entries.length; index++) entries[index] = this.entries[index >> 1];
    this.entries = entries;
    this.depth++;
  }
}

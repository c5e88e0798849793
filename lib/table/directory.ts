import { mapArray } from "../io/block";
import { Geometry } from "./buckets";
import { Exposed, type ExposedTable } from "./exposed";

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

export function directoryIndexOf(hashHigh: number, depth: number): number {
  // Two shifts, because one by 32 would be taken as one by 0.
  return (hashHigh >>> 1) >>> (31 - depth);
}

/** Extendible hashing's map from the leading bits of a hash to a segment. */
export class Directory {
  segmentCount = 1;
  private depth = 0;
  private readonly entries: Int32Array;
  private readonly fields = mapArray(Uint32Array, Geometry.SEGMENTS_MAX * Field.WORDS);

  constructor(private readonly exposed: ExposedTable) {
    this.entries = new Int32Array(exposed.block.view.buffer, Exposed.DIRECTORY);
    this.setEarliestExpiry(0, EarliestExpiry.NONE);
  }

  get sizeBytes(): number {
    return 4 * ((1 << this.depth) + this.segmentCount * Field.WORDS);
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

  /** A lopsided table stops splitting, rather than double its directory without end. */
  canSplit(segment: number): boolean {
    return this.segmentCount < Geometry.SEGMENTS_MAX && this.depthOf(segment) < Exposed.DEPTH_MAX;
  }

  /** Gives the upper half of a segment's hashes to a new one, which it returns. */
  split(segment: number): number {
    if (this.depthOf(segment) === this.depth) this.double();
    const depth = ++this.fields[segment * Field.WORDS + Field.DEPTH];
    const sibling = this.segmentCount++;
    this.exposed.beginChange(sibling);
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
    return directoryIndexOf(hashHigh, this.depth);
  }

  private copyFields(to: number, from: number): void {
    this.fields.copyWithin(to * Field.WORDS, from * Field.WORDS, (from + 1) * Field.WORDS);
  }

  private claimEntries(segment: number): void {
    const first = this.indexOf(this.prefixOf(segment));
    this.entries.fill(segment, first, first + (1 << (this.depth - this.depthOf(segment))));
  }

  private double(): void {
    const { entries, exposed } = this;
    exposed.beginChangeOfAll();
    this.depth++;
    for (let index = (1 << this.depth) - 1; index > 0; index--)
      entries[index] = entries[index >> 1];
    exposed.block.view.setUint32(Exposed.DEPTH, this.depth, true);
  }
}

import { Counter } from "../../base/stats";
import type { ExternalAllocator } from "../../flash/external-allocator";
import { ColdEntry, ColdMark } from "../../table/cold/cold-entry";
import type { ColdKeys } from "./cold-keys";

/** How many entries are compared. The victim is then among the oldest few percent. */
const CANDIDATES = 32;
/** Buckets to look in before giving up, while a snapshot wants the entries of all of them. */
const ATTEMPTS_MAX = 64;

/**
 * Makes room in a full cold index, with no I/O. The age of an entry is that of its region, so the
 * victims also leave the oldest regions empty.
 */
export class ColdEvictor {
  private drawn = 1;
  private readonly entry = new ColdEntry();

  constructor(
    private readonly cold: ColdKeys,
    private readonly allocator: ExternalAllocator,
  ) {}

  /** Returns false if it finds no entry that may go. */
  evictOne(nowSeconds: number): boolean {
    const { index } = this.cold;
    for (let left = ATTEMPTS_MAX; left > 0 && index.count > 0; left--) {
      // The fuller of two pays, or chance would drive the buckets' sizes ever further apart.
      const first = this.drawBucket();
      const second = this.drawBucket();
      const bucket = index.countIn(first) > index.countIn(second) ? first : second;
      const victim = this.oldestIn(bucket, nowSeconds);
      if (victim < 0) continue;
      index.load(bucket, victim, this.entry);
      this.cold.lose(this.entry, Counter.evictions_index_full);
      return true;
    }
    return false;
  }

  /** The place of the victim among some of a bucket's entries, or -1. */
  private oldestIn(bucket: number, nowSeconds: number): number {
    const { entry, allocator } = this;
    const { index } = this.cold;
    const count = index.countIn(bucket);
    const start = this.draw(count);
    let oldest = -1;
    let oldestVersion = Infinity;
    for (let step = 0; step < Math.min(count, CANDIDATES); step++) {
      index.load(bucket, (start + step) % count, entry);
      if (index.isUnsaved(entry)) continue;
      if (index.isDead(entry, nowSeconds)) return entry.index;
      // A read counts for as much as being half a log younger.
      const credit = entry.has(ColdMark.READ_SINCE_STASH) ? allocator.usedCount / 2 : 0;
      const version = allocator.regions.version[allocator.regionOf(entry.extent)] + credit;
      if (version >= oldestVersion) continue;
      oldest = entry.index;
      oldestVersion = version;
    }
    return oldest;
  }

  /** One that is not empty. The index must have one. */
  private drawBucket(): number {
    const { index } = this.cold;
    let bucket = this.draw(index.bucketCount);
    while (index.countIn(bucket) === 0) bucket = (bucket + 1) % index.bucketCount;
    return bucket;
  }

  /** From 0 up to `limit`, by Marsaglia's xorshift. */
  private draw(limit: number): number {
    this.drawn ^= this.drawn << 13;
    this.drawn ^= this.drawn >>> 17;
    this.drawn ^= this.drawn << 5;
    return Math.floor(((this.drawn >>> 0) / 2 ** 32) * limit);
  }
}

import { Counter } from "../../base/stats";
import type { FlashLog } from "../../flash/flash-log";
import type { Clock } from "../../io/interfaces";
import { type ColdEntry, ColdMark } from "../../table/cold/cold-entry";
import type { ColdIndex } from "../../table/cold/cold-index";
import { RoughExpiry } from "../../table/cold/rough-expiry";
import { Sweep } from "../sweep-pace";

const ENTRIES_PER_SLICE = 4096;
const BUCKETS_PER_SLICE = 8192;
const NOT_SWEEPING = -1;

/**
 * Frees the cold items that have expired or were flushed, with no I/O. It opens only the buckets
 * that have something due. It rests during a snapshot, which may still want those items.
 */
export class ColdSweep {
  private nextBucket = NOT_SWEEPING;
  /** Of the buckets that the running sweep has passed; or of all, between sweeps. */
  private earliestExpiry = Infinity;
  private isFlushing = false;
  private dueAtMs = Infinity;
  private checked = 0;
  private freed = 0;

  constructor(
    private readonly index: ColdIndex,
    private readonly log: FlashLog,
    private readonly counters: Float64Array,
    private readonly clock: Clock,
  ) {}

  flush(): void {
    this.index.flush();
    if (this.index.count === 0) return;
    this.isFlushing = true;
    this.restart();
    this.dueAtMs = Math.min(this.dueAtMs, this.clock.nowMs + Sweep.FLUSH_DELAY_MS);
  }

  /** A bucket has something to free then. */
  expect(expiresAt: number): void {
    if (expiresAt >= this.earliestExpiry) return;
    this.earliestExpiry = expiresAt;
    if (this.nextBucket === NOT_SWEEPING) this.dueAtMs = Math.min(this.dueAtMs, this.sweepTimeMs);
  }

  /** Starts the next sweep at once. */
  hurry(): void {
    this.dueAtMs = 0;
  }

  /** Frees flushed items so that live ones need not go. Returns true if it found any. */
  reapForRoom(nowSeconds: number): boolean {
    while (this.isFlushing && !this.index.isSaving) {
      this.slice(nowSeconds);
      if (this.freed > 0) return true;
    }
    return false;
  }

  /** A slice of the sweep, if one is due. Returns how long the next can wait. */
  work(nowSeconds: number): number {
    const { nowMs } = this.clock;
    if (this.index.isSaving) return this.dueAtMs === Infinity ? Infinity : Sweep.DELAY_MS;
    if (nowMs >= this.dueAtMs) {
      this.slice(nowSeconds);
      const pauseMs = this.freed * 8 < this.checked ? Sweep.SLICE_PAUSE_MS : 0;
      if (this.nextBucket !== NOT_SWEEPING) this.dueAtMs = nowMs + pauseMs;
    }
    return Math.max(0, this.dueAtMs - nowMs);
  }

  /** Frees the record of a dead entry that is leaving the index, and counts it. */
  readonly reap = (entry: ColdEntry): void => {
    const { counters } = this;
    this.freed++;
    counters[Counter.reclaimed]++;
    const hasExpired = entry.roughExpiry !== RoughExpiry.DEAD;
    if (hasExpired && !entry.has(ColdMark.FETCHED)) counters[Counter.expired_unfetched]++;
    this.log.markAsFree(entry.extent, entry.recordBytes);
  };

  private get sweepTimeMs(): number {
    return Math.max(this.earliestExpiry * 1000, this.clock.nowMs) + Sweep.DELAY_MS;
  }

  private restart(): void {
    this.nextBucket = 0;
    this.earliestExpiry = Infinity;
  }

  private slice(nowSeconds: number): void {
    const { index, counters, isFlushing } = this;
    if (this.nextBucket === NOT_SWEEPING) this.restart();
    this.checked = this.freed = 0;
    const endBucket = Math.min(index.bucketCount, this.nextBucket + BUCKETS_PER_SLICE);
    while (this.nextBucket < endBucket && this.checked < ENTRIES_PER_SLICE) {
      const bucket = this.nextBucket++;
      if (isFlushing || index.earliestExpiry(bucket) <= nowSeconds) {
        this.checked += index.countIn(bucket);
        index.removeDead(bucket, nowSeconds, this.reap);
      }
      this.earliestExpiry = Math.min(this.earliestExpiry, index.earliestExpiry(bucket));
    }
    if (!isFlushing) {
      counters[Counter.crawler_items_checked] += this.checked;
      counters[Counter.crawler_reclaimed] += this.freed;
    }
    if (this.nextBucket < index.bucketCount) return;
    this.nextBucket = NOT_SWEEPING;
    this.isFlushing = false;
    this.dueAtMs = this.sweepTimeMs;
  }
}

import type { Clock } from "../io/interfaces";
import { Counter } from "../base/stats";
import { type DashTable, segmentOfSlot } from "../table/dash-table";
import { Cursor, EarliestExpiry } from "../table/directory";
import { Expiry, Item, Mark } from "../table/item";
import type { Key } from "../table/key";
import type { Witness } from "../tiering/witness";
import type { ColdSweep } from "./cold/cold-sweep";
import type { ItemEditor } from "./item-editor";
import { Sweep } from "./sweep-pace";

const ITEMS_PER_SLICE = 1024;
const SEGMENTS_PER_SLICE = 512;
/** Items that may be checked for each eviction that it tries to avoid, and for each it does. */
const CHECKS_PER_ATTEMPT = 4;
const CHECKS_PER_SUCCESS = 32;
const CHECK_CREDIT_MAX = 64 * 1024;

/**
 * Frees what has expired or was flushed. Each segment knows its earliest expiry, so a sweep opens
 * only those that have something to free, and there is none while nothing is due. A flush only raises the
 * epoch: a segment that is behind is cleared when it is next used, or by the sweep.
 */
export class Reaper {
  /** True while any segment may have flushed items. */
  isFlushing = false;
  flushEpoch = 0;
  /** A delayed flush, in Unix seconds. */
  flushAtSeconds = Infinity;
  /** Unix time, as of this turn. */
  nowSeconds = 0;
  witness: Witness | undefined = undefined;
  /** Of the segments that the running sweep has passed; or of all, between sweeps. */
  private earliestExpiry: number = EarliestExpiry.NONE;
  private cursor: number = Cursor.END;
  private dueAtMs = Infinity;
  private checkCredit = CHECK_CREDIT_MAX;
  private checked = 0;
  private freed = 0;
  private segmentEarliest: number = EarliestExpiry.NONE;
  private readonly item = new Item();

  constructor(
    private readonly table: DashTable,
    private readonly editor: ItemEditor,
    private readonly coldSweep: ColdSweep | undefined,
    private readonly counters: Float64Array,
    private readonly clock: Clock,
  ) {}

  beginTurn(nowSeconds: number): void {
    this.nowSeconds = nowSeconds;
    if (this.flushAtSeconds <= nowSeconds) this.flush(0);
  }

  /** Drops every item, at that time or now. It replaces a delayed flush. */
  flush(atSeconds: number): void {
    this.flushAtSeconds = atSeconds > this.nowSeconds ? atSeconds : Infinity;
    if (atSeconds > this.nowSeconds) this.witness?.onFlushDelayed(atSeconds);
    else this.witness?.onFlushed();
    this.isFlushing ||= atSeconds <= this.nowSeconds;
    this.exposeFlushTime();
    if (atSeconds > this.nowSeconds) return;
    this.flushEpoch++;
    this.coldSweep?.flush();
    this.restart();
    this.dueAtMs = Math.min(this.dueAtMs, this.clock.nowMs + Sweep.FLUSH_DELAY_MS);
  }

  /** An item of this segment expires then. */
  expect(segment: number, expiresAt: number): void {
    const { directory } = this.table;
    if (expiresAt < directory.earliestExpiry(segment)) {
      directory.setEarliestExpiry(segment, expiresAt);
    }
    if (expiresAt >= this.earliestExpiry) return;
    this.earliestExpiry = expiresAt;
    if (this.cursor === Cursor.END) this.dueAtMs = Math.min(this.dueAtMs, this.sweepTimeMs);
  }

  /** Starts the next sweep at once. */
  hurry(): void {
    this.dueAtMs = 0;
    this.coldSweep?.hurry();
  }

  isFlushed(segment: number): boolean {
    return this.isFlushing && this.table.directory.flushEpoch(segment) !== this.flushEpoch;
  }

  /** Removes an item if it has expired or was flushed. */
  removeIfDead(item: Item): boolean {
    if (this.isFlushed(segmentOfSlot(item.slot))) this.editor.remove(item);
    else if (item.isExpired(this.nowSeconds)) this.reap(item);
    else return false;
    return true;
  }

  /** Removes an expired item. */
  reap(item: Item): void {
    this.counters[Counter.reclaimed]++;
    if (!item.has(Mark.FETCHED)) this.counters[Counter.expired_unfetched]++;
    this.editor.remove(item);
  }

  /** Clears the key's segment if it was flushed. Returns true if the key was in it. */
  clearSegmentOf(key: Key): boolean {
    const segment = this.table.directory.segmentOf(key.hashHigh);
    if (!this.isFlushed(segment)) return false;
    const wasThere = this.table.find(key, this.item);
    this.clear(segment);
    return wasThere;
  }

  /** Frees dead items so that live ones need not go. Returns true if it found any. */
  reapForRoom(): boolean {
    if (this.coldSweep?.reapForRoom(this.nowSeconds) === true) return true;
    const mayFind = this.cursor < Cursor.END || this.earliestExpiry <= this.nowSeconds;
    if (!mayFind) return false;
    this.checkCredit = Math.min(CHECK_CREDIT_MAX, this.checkCredit + CHECKS_PER_ATTEMPT);
    while (this.checkCredit > 0 || this.isFlushing) {
      this.slice();
      this.checkCredit += this.freed * CHECKS_PER_SUCCESS - this.checked;
      if (this.freed > 0) return true;
      if (this.cursor === Cursor.END && this.earliestExpiry > this.nowSeconds) break;
    }
    return false;
  }

  /** A slice of the sweep, if one is due. Returns how long the next can wait. */
  work(): number {
    const { nowMs } = this.clock;
    if (nowMs >= this.dueAtMs) {
      this.slice();
      const foundLittle = this.freed * 8 < this.checked;
      if (this.cursor < Cursor.END) this.dueAtMs = nowMs + (foundLittle ? Sweep.SLICE_PAUSE_MS : 0);
    }
    const waitMs = Math.max(0, Math.min(this.dueAtMs, this.flushAtSeconds * 1000) - nowMs);
    return Math.min(waitMs, this.coldSweep?.work(this.nowSeconds) ?? Infinity);
  }

  private get sweepTimeMs(): number {
    if (this.earliestExpiry === EarliestExpiry.NONE) return Infinity;
    return Math.max(this.earliestExpiry * 1000, this.clock.nowMs) + Sweep.DELAY_MS;
  }

  /** Other threads know nothing of epochs, so they keep out until the sweep is over. */
  private exposeFlushTime(): void {
    this.table.exposed.setFlushTime(this.isFlushing ? 0 : this.flushAtSeconds);
  }

  private restart(): void {
    this.cursor = 0;
    this.earliestExpiry = EarliestExpiry.NONE;
  }

  private slice(): void {
    const { directory } = this.table;
    if (this.cursor === Cursor.END) this.restart();
    this.checked = this.freed = 0;
    for (let left = SEGMENTS_PER_SLICE; left > 0 && this.checked < ITEMS_PER_SLICE; left--) {
      const segment = directory.segmentOf(this.cursor);
      if (this.isFlushed(segment)) this.clear(segment);
      else if (directory.earliestExpiry(segment) <= this.nowSeconds) this.reapSegment(segment);
      this.earliestExpiry = Math.min(this.earliestExpiry, directory.earliestExpiry(segment));
      this.cursor = directory.cursorAfter(this.cursor);
      if (this.cursor < Cursor.END) continue;
      this.isFlushing = false;
      this.exposeFlushTime();
      this.dueAtMs = this.sweepTimeMs;
      return;
    }
  }

  private clear(segment: number): void {
    // First, so that a snapshot judges the whole segment by the epoch that it had.
    this.table.beforeSegmentChange(segment);
    this.table.forEachInSegment(segment, this.item, this.removeItem);
    this.table.directory.setFlushEpoch(segment, this.flushEpoch);
    this.table.directory.setEarliestExpiry(segment, EarliestExpiry.NONE);
  }

  private reapSegment(segment: number): void {
    this.segmentEarliest = EarliestExpiry.NONE;
    this.table.forEachInSegment(segment, this.item, this.reapIfExpired);
    this.table.directory.setEarliestExpiry(segment, this.segmentEarliest);
  }

  private readonly removeItem = (item: Item): void => {
    this.checked++;
    this.freed++;
    this.counters[Counter.reclaimed]++;
    this.editor.remove(item);
  };

  private readonly reapIfExpired = (item: Item): void => {
    this.checked++;
    this.counters[Counter.crawler_items_checked]++;
    if (item.isExpired(this.nowSeconds)) {
      this.freed++;
      this.counters[Counter.crawler_reclaimed]++;
      this.reap(item);
    } else if (item.expiresAt !== Expiry.NEVER) {
      this.segmentEarliest = Math.min(this.segmentEarliest, item.expiresAt);
    }
  };
}

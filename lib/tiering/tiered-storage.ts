import { Counter, Gauge } from "../base/stats";
import type { FlashLog } from "../flash/flash-log";
import type { Value } from "../memory/value";
import type { Item } from "../table/item";
import type { Key } from "../table/key";
import { Cooler } from "./cooler";
import type { Entries } from "./entries";
import { Trigger } from "./entry-state";
import { Evacuator } from "./evacuator";
import { Fetcher } from "./fetcher";
import { Reclaimer } from "./reclaimer";
import { Stasher } from "./stasher";
import type { RamFigures, TierParts } from "./tier-parts";
import type { Purpose, ValueReader } from "./value-reader";

/**
 * The policy that moves a shard's values between RAM and its flash log. This is its face to the
 * shard, and the order of its background work. Each part knows only those that are made before it.
 */
export class TieredStorage {
  readonly log: FlashLog;
  readonly entries: Entries;
  private readonly stasher: Stasher;
  private readonly cooler: Cooler;
  private readonly fetcher: Fetcher;
  private readonly reclaimer: Reclaimer;
  private readonly ram: RamFigures;
  private readonly counters: Float64Array;
  private readonly minValueBytes: number;
  private readonly maxValueBytes: number;

  constructor(parts: TierParts) {
    this.log = parts.log;
    this.entries = parts.entries;
    this.stasher = new Stasher(parts);
    this.cooler = new Cooler(parts, this.stasher);
    this.fetcher = new Fetcher(parts, this.cooler);
    this.reclaimer = new Reclaimer(parts, new Evacuator(parts, this.fetcher), this.cooler);
    this.ram = parts.ram;
    this.counters = parts.counters;
    this.minValueBytes = parts.policy.minValueBytes;
    this.maxValueBytes = parts.log.maxBytes / 2;
  }

  /** False while waiting would not get a value onto flash: no file takes writes, or all are full. */
  get canWrite(): boolean {
    return this.stasher.canWrite;
  }

  /** True if some values are on their way to flash, so that waiting will free RAM. */
  get hasWritesComing(): boolean {
    return this.stasher.canWrite && this.entries.unwrittenCount > 0;
  }

  /** RAM that values could give up, at once or after a write, without any key being evicted. */
  get sheddableBytes(): number {
    return this.cooler.sheddableBytes;
  }

  /** Whether a value of this size is tiered. Any other stays in RAM. */
  takes(valueBytes: number): boolean {
    return valueBytes >= this.minValueBytes && valueBytes <= this.maxValueBytes;
  }

  /** Takes charge of a new, tiered item, and starts to stash its value if the log has room. */
  stash(item: Item): void {
    this.stasher.add(item);
  }

  /** A client is being given the item's value. */
  onRead(item: Item): void {
    this.counters[item.isResident ? Counter.tiered_ram_hits : Counter.tiered_ram_misses]++;
    if (item.isTiered) this.entries.move(item, Trigger.READ);
  }

  /** Fetches the value that an item on flash has now, whatever happens to the item meanwhile. */
  read(item: Item, reader: ValueReader): void {
    this.fetcher.read(item, reader);
  }

  /** The same for an offloaded item whose value is at hand. It may come back into RAM at once. */
  takeAtHand(item: Item, key: Key, value: Value, purpose: Purpose): void {
    this.fetcher.takeAtHand(item, key, value, purpose);
  }

  /** Brings RAM back within its limit, or as near as it can come until writes end. */
  shedValues(): void {
    this.cooler.shedValues();
  }

  /** A slice of background work. Returns how long the next can wait. */
  work(mayEmptyRegions: boolean): number {
    const { log, stasher, reclaimer } = this;
    const { wantedRegions, canWrite: couldWrite } = stasher;
    log.work(wantedRegions);
    let waitMs = mayEmptyRegions ? reclaimer.work(wantedRegions, stasher.hasBacklog) : Infinity;
    if (this.cooler.work()) waitMs = 0;
    waitMs = Math.min(waitMs, log.continueWrites());
    if (stasher.stashQueued()) waitMs = 0;
    // Writers are waiting for this very run, so it will not fill.
    if (this.ram.roomBytes < 0 && !log.isWriting) log.flush();
    stasher.judgeCanWrite(reclaimer.isStuck);

    // The work above was sized by these two, so a change in either calls for another turn.
    if (stasher.canWrite !== couldWrite || stasher.wantedRegions > wantedRegions) return 0;
    return Math.min(waitMs, log.waitMs(this.entries.queued.count > 0 || !stasher.canWrite));
  }

  publishGauges(gauges: Float64Array): void {
    const { entries } = this;
    gauges[Gauge.tiered_entries] = entries.onFlashCount;
    gauges[Gauge.tiered_entries_bytes] = entries.onFlashValueBytes;
    gauges[Gauge.tiered_pending_stash_cnt] = entries.unwrittenCount;
    gauges[Gauge.tiered_cold_storage_bytes] = entries.cooled.costBytes;
    gauges[Gauge.tiered_warm_bytes] = entries.warm.costBytes;
    this.log.publishGauges();
  }
}

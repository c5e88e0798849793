import { Counter, Gauge } from "../base/stats";
import type { FlashLog } from "../flash/flash-log";
import type { Value } from "../memory/value";
import type { Item } from "../table/item";
import type { Key } from "../table/key";
import { Admission } from "./admission";
import { Cooler } from "./cooler";
import { Dropper } from "./dropper";
import type { Entries } from "./entries";
import { Trigger } from "./entry-state";
import { Evacuator } from "./evacuator";
import { Fetcher } from "./fetcher";
import { FlashRoom } from "./flash-room";
import { Reclaimer } from "./reclaimer";
import { Stasher } from "./stasher";
import type { RamFigures, TierParts, TierPolicy, TierTuning } from "./tier-parts";
import type { Purpose, ValueReader } from "./value-reader";
import { WriteBudget } from "./write-budget";
import { Reason } from "./write-reason";

/** The most of a shard's RAM that admission takes to remember keys, at a byte for each. */
const ADMISSION_SHARE_MAX = 1 / 32;

/**
 * The policy that moves a shard's values between RAM and its flash log. This is its face to the
 * shard, and the order of its background work. Each part knows only those that are made before it.
 */
export class TieredStorage {
  readonly log: FlashLog;
  readonly entries: Entries;
  readonly budget: Pick<WriteBudget, "isLimited">;
  private readonly policy: TierPolicy;
  private readonly flashRoom: FlashRoom;
  private readonly admission: Admission;
  private readonly stasher: Stasher;
  private readonly cooler: Cooler;
  private readonly fetcher: Fetcher;
  private readonly reclaimer: Reclaimer;
  private readonly ram: RamFigures;
  private readonly counters: Float64Array;
  private readonly maxValueBytes: number;

  constructor(parts: TierParts) {
    const { policy, log, entries, records, ram, clock, counters } = parts;
    const budget = new WriteBudget(
      policy.writeBudgetBytesPerSecond / parts.shardCount,
      clock,
      counters,
    );
    const flashRoom = new FlashRoom(log, ram);
    const admission = new Admission(policy.admission || budget.isLimited, ram, () =>
      Math.min(
        ADMISSION_SHARE_MAX * ram.limitBytes,
        Math.max(entries.onFlashCount, records.count) + (parts.cold?.index.count ?? 0),
      ),
    );
    this.policy = policy;
    this.log = log;
    this.entries = entries;
    this.flashRoom = flashRoom;
    this.admission = admission;
    this.budget = budget;
    this.stasher = new Stasher(parts, budget, flashRoom);
    const dropper = new Dropper(parts, this.stasher, budget, admission, flashRoom);
    this.cooler = new Cooler(parts, this.stasher, dropper, budget, flashRoom);
    this.fetcher = new Fetcher(parts, this.cooler);
    const evacuator = new Evacuator(parts, this.fetcher, budget, admission);
    this.reclaimer = new Reclaimer(parts, evacuator, flashRoom);
    this.ram = ram;
    this.counters = counters;
    this.maxValueBytes = log.maxBytes / 2;
  }

  /** False while waiting would not get a value onto flash: no file takes writes, or all are full. */
  get canWrite(): boolean {
    return this.stasher.canWrite;
  }

  /** True if some values are on their way to flash, so that waiting will free RAM. */
  get hasWritesComing(): boolean {
    return this.stasher.canWrite && this.entries.unwrittenCount > 0;
  }

  /** True if it has a budget or a limit on waiting, even while they are waived. */
  get hasLimits(): boolean {
    const { writeBudgetBytesPerSecond, maxWriteWaitMs } = this.policy;
    return writeBudgetBytesPerSecond !== Infinity || maxWriteWaitMs !== Infinity;
  }

  get maxWriteWaitMs(): number {
    return this.policy.maxWriteWaitMs;
  }

  /** True for a while after `stopWaiting`: values are dropped where writers would have waited. */
  get isOverrun(): boolean {
    return this.stasher.isOverrun;
  }

  /** RAM that values could give up, at once or after a write, without any key being evicted. */
  get sheddableBytes(): number {
    return this.cooler.sheddableBytes;
  }

  /** Whether a value of this size is tiered. Any other stays in RAM. */
  takes(valueBytes: number): boolean {
    return valueBytes >= this.policy.minValueBytes && valueBytes <= this.maxValueBytes;
  }

  /** What is known of a tiered value that is about to be stored in place of `old`. */
  reasonFor(key: Key, old: Item | undefined): Reason {
    if (old === undefined) return this.admission.reasonFor(key, this.mayRefuse);
    if (!old.isTiered) return Reason.NEW;
    return old.isResident ? Reason.EARLY_OVERWRITE : Reason.OVERWRITE;
  }

  /** Takes charge of a new, tiered item, and starts to stash its value unless it is held back. */
  stash(item: Item, reason: Reason): void {
    this.stasher.add(item, reason);
  }

  /** For a load. It comes all at once, so the limits on writing would drop nearly all of it. */
  waiveLimits(areWaived: boolean): void {
    this.stasher.waiveLimits(areWaived);
  }

  /** A writer has waited for `maxWriteWaitMs`. */
  stopWaiting(): void {
    this.stasher.stopWaiting();
  }

  /** It applies to what is stored or written from now on. */
  tune(tuning: Partial<TierTuning>): void {
    Object.assign(this.policy, tuning);
  }

  /** A get has found no item. The key needs only its hash. */
  onMiss(key: Key): void {
    this.admission.onMiss(key);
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
    waitMs = Math.min(waitMs, stasher.budgetWaitMs, this.cooler.ageWaitMs);
    return Math.min(waitMs, log.waitMs(this.entries.queued.count > 0 || !stasher.canWrite));
  }

  publishGauges(gauges: Float64Array): void {
    const { entries } = this;
    gauges[Gauge.tiered_entries] = entries.onFlashCount;
    gauges[Gauge.tiered_entries_bytes] = entries.onFlashValueBytes;
    gauges[Gauge.tiered_pending_stash_cnt] = entries.unwrittenCount;
    gauges[Gauge.tiered_cold_storage_bytes] = entries.cooled.costBytes;
    gauges[Gauge.tiered_warm_bytes] = entries.warm.costBytes;
    gauges[Gauge.tiered_held_bytes] = entries.kept.costBytes;
    gauges[Gauge.tiered_doubted_percent] = this.mayRefuse ? 100 * this.admission.share : 0;
    this.log.publishGauges();
  }

  private get mayRefuse(): boolean {
    return this.policy.admission && this.policy.evictions && this.flashRoom.isFull;
  }
}

import { Extent } from "../flash/external-allocator";
import type { FlashLog } from "../flash/flash-log";
import type { WriteListener } from "../flash/log-writer";
import type { Clock } from "../io/interfaces";
import { Value } from "../memory/value";
import { Item, Ref } from "../table/item";
import { Key } from "../table/key";
import type { Records } from "../table/records";
import { type Entries, newRecordBytesOf } from "./entries";
import { State, Trigger, isStashingAt, stateOf } from "./entry-state";
import type { FlashRoom } from "./flash-room";
import { type RamFigures, type TierParts, type TierPolicy, mayCool } from "./tier-parts";
import type { WriteBudget } from "./write-budget";
import { holdsBack, streamFor } from "./write-policy";
import { type Reason, counterFor, isWanted, reasonOf, setReason } from "./write-reason";

const STASHES_PER_TURN = 512;
/** How much of a flash that is smaller than RAM is filled with values that RAM still has room for. */
const SMALL_FLASH_EAGER_SHARE = 1 / 2;
/**
 * After a writer has waited its longest, nobody waits for this many times as long. So the waits do
 * not add up along a pipeline, and yet a disk that has caught up soon costs no more values.
 */
const OVERRUN_PER_WAIT = 20;
const OVERRUN_MAX_MS = 5000;

/** Gets values onto flash: hands them to the log in order, and hears how their writes end. */
export class Stasher implements WriteListener {
  /** False while waiting would not get the queued values onto flash. */
  canWrite = true;
  private readonly policy: TierPolicy;
  private readonly log: FlashLog;
  private readonly records: Records;
  private readonly entries: Entries;
  private readonly ram: RamFigures;
  private readonly clock: Clock;
  private readonly counters: Float64Array;
  private overrunUntilMs = 0;
  private readonly item = new Item();
  private readonly key = new Key();
  private readonly value = new Value();

  constructor(
    { policy, log, records, entries, ram, clock, counters }: TierParts,
    private readonly budget: WriteBudget,
    private readonly flashRoom: FlashRoom,
  ) {
    this.policy = policy;
    this.log = log;
    this.records = records;
    this.entries = entries;
    this.ram = ram;
    this.clock = clock;
    this.counters = counters;
    this.waiveLimits(false);
  }

  /** True while values are dropped, rather than writers held, when the disk is behind. */
  get isOverrun(): boolean {
    return this.clock.nowMs < this.overrunUntilMs;
  }

  /** How long the oldest queued value must wait for the budget, if that is what it waits for. */
  get budgetWaitMs(): number {
    const { item, budget } = this;
    const { oldest } = this.entries.queued;
    if (!budget.isLimited || oldest === Ref.NONE) return Infinity;
    this.records.arena.load(oldest, item);
    return budget.allows(isWanted(item)) ? Infinity : budget.waitMs(isWanted(item));
  }

  /** Free regions to aim for: the reserve, and what the next value needs. */
  get wantedRegions(): number {
    const { log, item } = this;
    const reserve = this.flashRoom.reserveRegions;
    const { oldest } = this.entries.queued;
    if (oldest === Ref.NONE) return reserve;
    this.records.arena.load(oldest, item);
    return reserve + Math.floor(newRecordBytesOf(item) / log.geometry.regionBytes);
  }

  /** True if the writes are behind. What is rewritten waits in RAM, so tidying must then pause. */
  get hasBacklog(): boolean {
    const { queued, stashingCount } = this.entries;
    if (queued.count > 0) return true;
    return stashingCount > 0 && this.ram.roomBytes < -this.log.geometry.regionBytes;
  }

  /** Holds a new item's value back, starts to stash it, or queues it if it cannot go yet. */
  readonly add = (item: Item, reason: Reason): void => {
    const { entries } = this;
    // An oversized value takes every shard's RAM, so it is never held there.
    const isHeld = holdsBack(this.policy, reason) && !this.records.isOversized(item.valueBytes);
    const isKept = isHeld || !this.writesAtOnce;
    setReason(item, reason);
    if (!isKept && entries.queued.count === 0 && this.stashIfAllowed(item)) return;
    entries.move(item, isKept ? Trigger.KEEP : Trigger.QUEUE);
    // The move has given it the reason that any new value gets.
    setReason(item, reason);
  };

  /** Sets the budget and the limit on waiting aside, or starts them afresh. */
  waiveLimits(areWaived: boolean): void {
    this.budget.waive(areWaived);
    this.overrunUntilMs = !areWaived && this.policy.maxWriteWaitMs === 0 ? Infinity : 0;
  }

  /** A writer has waited for the disk for as long as it may. */
  stopWaiting(): void {
    const overrunMs = Math.min(OVERRUN_MAX_MS, OVERRUN_PER_WAIT * this.policy.maxWriteWaitMs);
    this.overrunUntilMs = this.clock.nowMs + overrunMs;
  }

  /** Returns true if it did any, since that changes what the rest of the turn's work would do. */
  stashQueued(): boolean {
    const { item, entries } = this;
    let count = 0;
    for (; count < STASHES_PER_TURN && entries.queued.count > 0; count++) {
      this.records.arena.load(entries.queued.oldest, item);
      if (!this.stashIfAllowed(item)) break;
    }
    return count > 0;
  }

  /** Buffers a value's write, whatever the budget. Returns false if the log cannot take it now. */
  stashNow(item: Item): boolean {
    const { key, value } = this;
    // A value that is being written cannot be dropped, and nobody would wait for its RAM.
    if (this.isOverrun && this.ram.roomBytes < 0 && this.log.isWriting) return false;
    item.readKey(key);
    item.readValue(value);
    if (item.isLarge) this.records.table.hasher.hash(key);
    const reason = reasonOf(item);
    const stream = streamFor(this.policy, item, reason, this.clock.nowMs / 1000);
    const extent = this.log.append(key, value, item, item.ref, this, stream);
    if (extent === Extent.NONE) return false;
    this.counters[counterFor(reason)] += newRecordBytesOf(item);
    item.extent = extent;
    this.entries.move(item, Trigger.STASH);
    return true;
  }

  /** `isOutOfRegions` says that no region will come free by waiting. */
  judgeCanWrite(isOutOfRegions: boolean): void {
    const { entries, log } = this;
    const isBlocked = entries.queued.count > 0 && entries.stashingCount === 0 && !log.isWriting;
    this.canWrite = !(isBlocked && isOutOfRegions) && log.allocator.hasFileUp;
  }

  /** A record's ticket is the ref that its item had when it was appended. */
  expectWritten(ref: number): void {
    this.records.arena.prefetchHead(ref);
  }

  readonly onWritten = (ref: number, extent: number): boolean => {
    const { item, records } = this;
    if (!records.arena.loadIfLive(ref, item) || !isStashingAt(item, extent)) return false;
    // Finding the slot costs a hash and a cache miss, so it is done only for a move that needs it.
    const leavesRam =
      stateOf(item) === State.STASHING_TO_LEAVE || !mayCool(this.policy, records, item);
    if (leavesRam || records.itemSaver !== undefined) records.table.locate(item);
    this.finishStash(item);
    return true;
  };

  onWriteEnded(key: Key, extent: number, ok: boolean): boolean {
    const { item } = this;
    const { table } = this.records;
    table.hasher.hash(key);
    if (!table.find(key, item) || !isStashingAt(item, extent)) return false;
    if (ok) this.finishStash(item);
    else this.entries.move(item, Trigger.WRITE_FAILED);
    return ok;
  }

  /**
   * A flash that is smaller than RAM turns over before RAM does. A copy of a new value would be
   * evicted before it was needed, and would first push out a value that has nowhere else to be.
   */
  private get writesAtOnce(): boolean {
    const { log } = this;
    if (log.maxBytes >= this.ram.limitBytes || !this.policy.cooling) return true;
    const takenBytes = log.allocator.liveBytes + this.entries.queued.costBytes;
    return takenBytes < SMALL_FLASH_EAGER_SHARE * log.maxBytes;
  }

  private stashIfAllowed(item: Item): boolean {
    const { budget } = this;
    return (!budget.isLimited || budget.allows(isWanted(item))) && this.stashNow(item);
  }

  private finishStash(item: Item): void {
    const { entries } = this;
    entries.move(item, Trigger.WRITTEN);
    if (item.isResident && !mayCool(this.policy, this.records, item)) {
      entries.move(item, Trigger.RAM_WANTED);
    }
  }
}

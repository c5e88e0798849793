import type { FlashLog } from "../flash/flash-log";
import type { Clock } from "../io/interfaces";
import { Item, Mark, Ref } from "../table/item";
import type { Records } from "../table/records";
import type { Dropper } from "./dropper";
import type { Entries } from "./entries";
import { Trigger } from "./entry-state";
import type { FlashRoom } from "./flash-room";
import { Offloader } from "./offloader";
import type { Stasher } from "./stasher";
import { type RamFigures, type TierParts, type TierPolicy, mayCool } from "./tier-parts";
import type { WriteBudget } from "./write-budget";

const STEPS_PER_TURN = 512;
/** An item age can be years, which is too long for a timer. */
const AGE_WAIT_MAX_SECONDS = 3600;

/**
 * Decides which values give up their RAM, and when. A cooled value can at once, and a warm one once
 * it has been cooled. A kept one must be written first, which wears the disk and on a full flash
 * costs another item, so it stays for as long as RAM has room for it and for a margin.
 */
export class Cooler {
  private readonly policy: TierPolicy;
  private readonly log: FlashLog;
  private readonly records: Records;
  private readonly entries: Entries;
  private readonly ram: RamFigures;
  private readonly clock: Clock;
  private readonly offloader: Offloader;
  private readonly item = new Item();
  private readonly rival = new Item();

  constructor(
    { policy, log, records, entries, ram, clock }: TierParts,
    private readonly stasher: Stasher,
    private readonly dropper: Dropper,
    private readonly budget: WriteBudget,
    private readonly flashRoom: FlashRoom,
  ) {
    this.policy = policy;
    this.log = log;
    this.records = records;
    this.entries = entries;
    this.ram = ram;
    this.clock = clock;
    this.offloader = new Offloader(records, entries);
  }

  /** RAM that values could give up, at once or after a write, without any item being lost. */
  get sheddableBytes(): number {
    const { cooled, warm, kept, unwrittenBytes } = this.entries;
    const writableBytes = this.stasher.canWrite ? unwrittenBytes + kept.costBytes : 0;
    return cooled.costBytes + warm.costBytes + writableBytes;
  }

  /** RAM of values that would be cooled by now, had they been written at once. */
  get deferredBytes(): number {
    const { kept, queued } = this.entries;
    if (!this.stasher.canWrite || !this.flashRoom.isAmple) return 0;
    return kept.costBytes + (this.budget.isLimited ? queued.costBytes : 0);
  }

  /** How long it is until the oldest kept value is to be written for its age. */
  get ageWaitMs(): number {
    const { kept } = this.entries;
    if (this.policy.itemAgeSeconds === undefined || kept.count === 0) return Infinity;
    this.records.arena.load(kept.oldest, this.item);
    return this.msUntilAged(this.item, this.policy.itemAgeSeconds);
  }

  /** Unwritten values count as free here, or a burst of writes would cool the hot ones. */
  isShortOfRam(extraBytes: number): boolean {
    const { ram, entries } = this;
    const keptBytes = this.flashRoom.isAmple ? entries.kept.costBytes : 0;
    const unwrittenBytes = this.stasher.canWrite ? entries.unwrittenBytes + keptBytes : 0;
    const freeBytes = ram.roomBytes + entries.cooled.costBytes + unwrittenBytes - extraBytes;
    return freeBytes < this.policy.offloadThreshold * ram.thresholdBaseBytes;
  }

  /** Brings RAM back within its limit, or as near as it can come until writes end. */
  readonly shedValues = (): void => {
    const { ram, stasher } = this;
    while (ram.roomBytes < 0) {
      if (this.offloader.offloadOldest()) continue;
      if (stasher.canWrite) {
        if (this.dropper.shortenQueue()) continue;
        if (this.isEnoughLeaving) return;
        if (this.releaseKept(true)) continue;
      }
      if (!this.coolWarm()) return;
    }
  };

  /** A slice of the work that frees RAM ahead of need. Returns true if it did any. */
  work(): boolean {
    let steps = 0;
    while (steps < STEPS_PER_TURN && this.step()) steps++;
    return steps > 0;
  }

  /** Moves the hand past one warm value. Returns false if there is none. */
  coolWarm(): boolean {
    const { item, entries, records } = this;
    const { warm } = entries;
    if (warm.count === 0) return false;
    // The hand passes over survivors and leaves them in place, as in SIEVE.
    records.arena.load(warm.hand === Ref.NONE ? warm.oldest : warm.hand, item);
    warm.hand = item.newer;
    if (!item.has(Mark.REPRIEVED) && !records.isOversized(item.valueBytes)) {
      entries.move(item, Trigger.REPRIEVE);
      return true;
    }
    entries.move(item, Trigger.IDLE);
    if (!mayCool(this.policy, records, item)) {
      records.table.locate(item);
      entries.move(item, Trigger.RAM_WANTED);
    }
    return true;
  }

  private step(): boolean {
    const { entries } = this;
    // An oversized value takes every shard's RAM, so it stays only for as long as it must.
    const mayBeOversized = this.records.oversizedBytes > 0 && entries.unwrittenCount === 0;
    if (this.isCrowdedByQueue && this.dropper.shortenQueue()) return true;
    if (entries.kept.count > 0 && this.stasher.canWrite) {
      if (this.releaseKept(this.isNearlyFull, mayBeOversized) || this.queueAged()) return true;
    }
    return (mayBeOversized || this.isShortOfRam(0)) && this.coolWarm();
  }

  /** With enough on its way out, writers wait rather than take the hot values' RAM. */
  private get isEnoughLeaving(): boolean {
    const { ram, entries } = this;
    // Nobody waits now, so nothing less than the whole debt will do.
    if (this.stasher.isOverrun) return ram.roomBytes + entries.unwrittenBytes >= 0;
    return (
      entries.unwrittenBytes >= ram.headroomBytes || ram.roomBytes + entries.departingBytes >= 0
    );
  }

  /**
   * Kept values start to leave a little before RAM is full. Otherwise newer, cooled ones would
   * always go first, since they need no write, and the old ones would have the RAM for ever.
   */
  private get isNearlyFull(): boolean {
    return this.ram.roomBytes + this.entries.departingBytes < this.nearlyFullBytes;
  }

  private get nearlyFullBytes(): number {
    return Math.min(this.ram.headroomBytes, this.log.maxBytes / 8);
  }

  /** Values that wait for the budget fill all free RAM, but do not get to push out the margin. */
  private get isCrowdedByQueue(): boolean {
    const { ram, entries } = this;
    if (!this.budget.isLimited || ram.roomBytes >= this.nearlyFullBytes) return false;
    return this.isMarginThin(entries.queued.costBytes + entries.kept.costBytes);
  }

  /**
   * The margin is RAM that is free, cooled or about to be, which a burst of writes can have at once.
   * The offload threshold keeps a share of RAM from warm values, and the same share of that from
   * those that are staying unwritten.
   */
  private isMarginThin(stayingBytes: number): boolean {
    const { cooled, kept, unwrittenBytes } = this.entries;
    const notWarmBytes = this.ram.roomBytes + cooled.costBytes + unwrittenBytes + kept.costBytes;
    return notWarmBytes - stayingBytes < this.policy.offloadThreshold ** 2 * notWarmBytes;
  }

  /**
   * Has the oldest kept value written, to stay as a cooled one if the margin is thin, or to leave if
   * `mustLeave`. Returns false if it did nothing, as when a cooled value should leave first.
   */
  private releaseKept(mustLeave: boolean, isHurried = false): boolean {
    const { item, entries, dropper } = this;
    const { kept } = entries;
    if (kept.count === 0) return false;
    const isThin = isHurried || this.isMarginThin(kept.costBytes);
    if (!isThin && !mustLeave) return false;
    this.records.arena.load(kept.oldest, item);
    const isCopied = isThin && this.takesCopyOf(item);
    if (!isCopied && !mustLeave) return false;
    if (item.has(Mark.READ_SINCE_STASH)) {
      entries.move(item, Trigger.REPRIEVE);
      return true;
    }
    if (!isCopied && this.isCooledColderThan(item)) return false;
    if (dropper.isRefused(item)) return mustLeave && dropper.dropRefused(item);
    entries.move(item, isCopied ? Trigger.QUEUE : Trigger.RAM_WANTED);
    return true;
  }

  private takesCopyOf(item: Item): boolean {
    return this.flashRoom.takesCopies(this.entries.queued.costBytes + item.valueBytes);
  }

  /** Idle times are in whole seconds. Where RAM turns over faster than that, the two lists share it. */
  private isCooledColderThan(item: Item): boolean {
    const { rival } = this;
    const { cooled, kept } = this.entries;
    if (cooled.count === 0) return false;
    this.records.arena.load(cooled.oldest, rival);
    const leadSeconds = this.idleSecondsOf(rival) - this.idleSecondsOf(item);
    return leadSeconds === 0 ? cooled.costBytes > kept.costBytes : leadSeconds > 0;
  }

  /** Has the oldest kept value written if it has reached the item age. */
  private queueAged(): boolean {
    const { item, rival, entries } = this;
    const { itemAgeSeconds } = this.policy;
    if (itemAgeSeconds === undefined) return false;
    this.records.arena.load(entries.kept.oldest, item);
    const waitMs = this.msUntilAged(item, itemAgeSeconds);
    if (waitMs === Infinity) return false;
    if (waitMs === 0) {
      entries.move(item, Trigger.QUEUE);
      return true;
    }
    // A use leaves a value where it is in the list, and it must not keep idler ones waiting.
    if (item.newer === Ref.NONE) return false;
    this.records.arena.load(item.newer, rival);
    const isIdler = this.idleSecondsOf(rival) > this.idleSecondsOf(item);
    if (!isIdler && !item.has(Mark.READ_SINCE_STASH)) return false;
    entries.move(item, Trigger.REPRIEVE);
    return true;
  }

  /** It is Infinity while the value could not be written, whatever its age. */
  private msUntilAged(item: Item, ageSeconds: number): number {
    const isWritable = this.stasher.canWrite && this.takesCopyOf(item);
    if (!isWritable || this.dropper.isRefused(item)) return Infinity;
    const leftSeconds = Math.min(AGE_WAIT_MAX_SECONDS, ageSeconds - this.idleSecondsOf(item));
    return Math.max(0, 1000 * leftSeconds - (this.clock.nowMs % 1000));
  }

  private idleSecondsOf(item: Item): number {
    return item.idleSeconds(Math.floor(this.clock.nowMs / 1000));
  }
}

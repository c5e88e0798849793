import type { FlashLog } from "../flash/flash-log";
import type { Clock } from "../io/interfaces";
import { Item, Mark, Ref } from "../table/item";
import type { Records } from "../table/records";
import type { Entries } from "./entries";
import { Trigger } from "./entry-state";
import { Offloader } from "./offloader";
import type { Stasher } from "./stasher";
import { type RamFigures, type TierParts, type TierPolicy, mayCool } from "./tier-parts";

const STEPS_PER_TURN = 512;

/**
 * Decides which values give up their RAM, and when. A cooled value can at once, and a warm one once
 * it has been cooled. A kept one must be written first, which on a full flash costs another item,
 * so it stays for as long as RAM has room for it.
 */
export class Cooler {
  private readonly policy: TierPolicy;
  private readonly log: FlashLog;
  private readonly records: Records;
  private readonly entries: Entries;
  private readonly ram: RamFigures;
  private readonly clock: Clock;
  private readonly offloader: Offloader;
  /** How much was live on flash when it last had to evict. Until then, its size. */
  private flashFullAtBytes: number;
  private readonly item = new Item();
  private readonly rival = new Item();

  constructor(
    { policy, log, records, entries, ram, clock }: TierParts,
    private readonly stasher: Stasher,
  ) {
    this.policy = policy;
    this.log = log;
    this.records = records;
    this.entries = entries;
    this.ram = ram;
    this.clock = clock;
    this.flashFullAtBytes = log.maxBytes;
    this.offloader = new Offloader(records, entries);
  }

  /** RAM that values could give up, at once or after a write, without any item being lost. */
  get sheddableBytes(): number {
    const { cooled, warm, kept, unwrittenBytes } = this.entries;
    const writableBytes = this.stasher.canWrite ? unwrittenBytes + kept.costBytes : 0;
    return cooled.costBytes + warm.costBytes + writableBytes;
  }

  /** Unwritten values count as free here, or a burst of writes would cool the hot ones. */
  isShortOfRam(extraBytes: number): boolean {
    const { ram, entries } = this;
    const unwrittenBytes = this.stasher.canWrite ? entries.unwrittenBytes : 0;
    const freeBytes = ram.roomBytes + entries.cooled.costBytes + unwrittenBytes - extraBytes;
    return freeBytes < this.policy.offloadThreshold * ram.thresholdBaseBytes;
  }

  noteFlashFull(): void {
    this.flashFullAtBytes = this.log.allocator.liveBytes;
  }

  /** Brings RAM back within its limit, or as near as it can come until writes end. */
  readonly shedValues = (): void => {
    const { ram, entries, stasher } = this;
    while (ram.roomBytes < 0) {
      if (this.offloader.offloadOldest()) continue;
      if (stasher.canWrite) {
        // With enough on its way out, writers wait rather than take the hot values' RAM.
        if (entries.unwrittenBytes >= ram.headroomBytes) return;
        if (ram.roomBytes + entries.departingBytes >= 0) return;
        if (this.sendKeptAway()) continue;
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
    const isShort = mayBeOversized || this.isShortOfRam(0);
    if (entries.kept.count > 0 && this.stasher.canWrite) {
      if (isShort && this.queueKeptIfFlashHasRoom()) return true;
      if (this.isNearlyFull && this.sendKeptAway()) return true;
    }
    return isShort && this.coolWarm();
  }

  /**
   * Kept values start to leave a little before RAM is full. Otherwise newer, cooled ones would
   * always go first, since they need no write, and the old ones would have the RAM for ever.
   */
  private get isNearlyFull(): boolean {
    const { ram } = this;
    const marginBytes = Math.min(ram.headroomBytes, this.log.maxBytes / 8);
    return ram.roomBytes + this.entries.departingBytes < marginBytes;
  }

  /**
   * Only up to half of what filled the flash. Any nearer, the write could evict a region whose
   * values would be kept in turn, and an idle server would go on writing.
   */
  private queueKeptIfFlashHasRoom(): boolean {
    const { item, entries } = this;
    this.records.arena.load(entries.kept.oldest, item);
    const liveBytes = this.log.allocator.liveBytes + entries.queued.costBytes + item.valueBytes;
    if (liveBytes >= this.flashFullAtBytes / 2) return false;
    entries.move(item, Trigger.QUEUE);
    return true;
  }

  /** Looks at the oldest kept value. Returns false if there is none, or a cooled one should go first. */
  private sendKeptAway(): boolean {
    const { item, rival, entries } = this;
    const { kept, cooled } = entries;
    if (kept.count === 0) return false;
    this.records.arena.load(kept.oldest, item);
    if (item.has(Mark.READ_SINCE_STASH)) {
      entries.move(item, Trigger.REPRIEVE);
      return true;
    }
    if (cooled.count > 0) {
      const nowSeconds = Math.floor(this.clock.nowMs / 1000);
      this.records.arena.load(cooled.oldest, rival);
      if (rival.idleSeconds(nowSeconds) > item.idleSeconds(nowSeconds)) return false;
    }
    entries.move(item, Trigger.RAM_WANTED);
    return true;
  }
}

import { Extent } from "../flash/external-allocator";
import type { FlashLog } from "../flash/flash-log";
import type { WriteListener } from "../flash/log-writer";
import { Value } from "../memory/value";
import { Item, Ref } from "../table/item";
import { Key } from "../table/key";
import type { Records } from "../table/records";
import { type Entries, newRecordBytesOf } from "./entries";
import { State, Trigger, isStashingAt, stateOf } from "./entry-state";
import { type RamFigures, type TierParts, type TierPolicy, mayCool } from "./tier-parts";

const STASHES_PER_TURN = 512;
const RESERVE_REGIONS_MAX = 8;
/** How much of a flash that is smaller than RAM is filled with values that RAM still has room for. */
const SMALL_FLASH_EAGER_SHARE = 1 / 2;

/** Gets values onto flash: hands them to the log in order, and hears how their writes end. */
export class Stasher implements WriteListener {
  /** False while waiting would not get the queued values onto flash. */
  canWrite = true;
  private readonly policy: TierPolicy;
  private readonly log: FlashLog;
  private readonly records: Records;
  private readonly entries: Entries;
  private readonly ram: RamFigures;
  private readonly item = new Item();
  private readonly key = new Key();
  private readonly value = new Value();

  constructor({ policy, log, records, entries, ram }: TierParts) {
    this.policy = policy;
    this.log = log;
    this.records = records;
    this.entries = entries;
    this.ram = ram;
  }

  /** Free regions to aim for: a few, so that writers seldom wait, and what the next value needs. */
  get wantedRegions(): number {
    const { log, item } = this;
    const reserve = Math.min(RESERVE_REGIONS_MAX, 1 + (log.allocator.regions.count >> 6));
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

  /** Starts to stash a new item's value, or queues it if others are waiting or the log is busy. */
  readonly add = (item: Item): void => {
    if (!this.writesAtOnce) return this.entries.move(item, Trigger.KEEP);
    const isTaken = this.entries.queued.count === 0 && this.tryAppend(item);
    this.entries.move(item, isTaken ? Trigger.STASH : Trigger.QUEUE);
  };

  /** Returns true if it did any, since that changes what the rest of the turn's work would do. */
  stashQueued(): boolean {
    const { item, entries } = this;
    let count = 0;
    for (; count < STASHES_PER_TURN && entries.queued.count > 0; count++) {
      this.records.arena.load(entries.queued.oldest, item);
      if (!this.tryAppend(item)) break;
      entries.move(item, Trigger.STASH);
    }
    return count > 0;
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

  /** Gives the item an extent and buffers its write. The caller makes the STASH move. */
  private tryAppend(item: Item): boolean {
    const { key, value } = this;
    item.readKey(key);
    item.readValue(value);
    if (item.isLarge) this.records.table.hasher.hash(key);
    const extent = this.log.append(key, value, item, item.ref, this);
    if (extent === Extent.NONE) return false;
    item.extent = extent;
    return true;
  }

  private finishStash(item: Item): void {
    const { entries } = this;
    entries.move(item, Trigger.WRITTEN);
    if (item.isResident && !mayCool(this.policy, this.records, item)) {
      entries.move(item, Trigger.RAM_WANTED);
    }
  }
}

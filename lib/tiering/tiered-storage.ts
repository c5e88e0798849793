import type { BufferPool } from "../memory/buffer-pool";
import type { Clock, Disk } from "../io/interfaces";
import { copyBytes } from "../io/quick-calls";
import { Counter, Gauge, type Stats } from "../base/stats";
import { Value } from "../memory/value";
import { Item, Mark, Ref } from "../table/item";
import { Key } from "../table/key";
import type { Records } from "../table/records";
import { DiskStorage } from "./disk-storage";
import { State, Trigger, advance, isOnFlash, stateOf } from "./entry-state";
import { Extent, ExternalAllocator } from "./external-allocator";
import type { FlashFile } from "../flash/flash-file";
import { flashRecordBytes } from "./flash-record";
import { type FlashGeometry, regionsIn } from "../flash/geometry";
import { LogWriter, type WriteListener } from "./log-writer";
import { Offloader } from "./offloader";
import { PendingReads, Purpose, type ReadListener, type Reader } from "./pending-reads";
import { RecentFetches } from "./recent-fetches";
import { Reclaimer } from "./reclaimer";
import { Residents } from "./residents";

/** The shard, as its flash tier needs it. */
export interface ItemOwner {
  /** The shard's RAM that is not in use. It is negative while the disk is behind. */
  readonly roomBytes: number;
  readonly limitBytes: number;
  admitsLargeRead(sizeBytes: number): boolean;
  /** Removes an item that nobody asked to remove, and counts why. */
  lose(item: Item, cause: Counter): void;
  /** Removes an item if it has expired or was flushed. */
  removeIfDead(item: Item): boolean;
}

export interface TierOptions {
  offloadThreshold: number;
  uploadThreshold: number;
  writeDepth: number;
  minValueBytes: number;
  cooling: boolean;
  evictions: boolean;
  files: FlashFile[];
  geometry: FlashGeometry;
}

/** What the tier takes from outside, so that a test can stand in for all of it. */
export interface TierEnvironment {
  disk: Disk;
  clock: Clock;
  pool: BufferPool;
  stats: Stats;
  randomInt32: () => number;
  log: (line: string) => void;
}

const STEPS_PER_TURN = 512;
const RESERVE_REGIONS_MAX = 8;
/** With this many other reads in flight, uploads are rationed. */
const FLOOD_MIN_READS = 4;
/** Large reads wait for memory that other threads free, and nothing announces that. */
const MEMORY_POLL_MS = 1;

/** Moves values between RAM and flash, by the table in entry-state.ts. */
export class TieredStorage implements ReadListener, WriteListener {
  readonly allocator: ExternalAllocator;
  readonly storage: DiskStorage;
  readonly reads: PendingReads;
  readonly writer: LogWriter;
  readonly residents: Residents;
  readonly offloader: Offloader;
  readonly reclaimer: Reclaimer;
  /** False while waiting would not get the queued values onto flash. */
  canWrite = true;
  /** A snapshot, which may still want a record that no item owns any more. */
  freeListener: { onFreed(extent: number): void } | undefined = undefined;
  private entryCount = 0;
  private entryBytes = 0;
  private readonly maxValueBytes: number;
  private readonly stats: Stats;
  private readonly counters: Float64Array;
  private readonly recentFetches = new RecentFetches();
  private readonly item = new Item();
  private readonly key = new Key();
  private readonly value = new Value();

  constructor(
    private readonly options: TierOptions,
    private readonly records: Records,
    private readonly owner: ItemOwner,
    { disk, clock, pool, stats, randomInt32, log }: TierEnvironment,
  ) {
    const { files, geometry, writeDepth, evictions } = options;
    const { heap } = records;
    const { counters } = stats;
    const maxRegions = files.reduce((sum, file) => sum + regionsIn(file.maxBytes, geometry), 0);
    const allocator = new ExternalAllocator(
      geometry,
      files.length,
      maxRegions,
      counters,
      randomInt32,
    );
    this.maxValueBytes = (maxRegions * geometry.regionBytes) / 2;
    this.stats = stats;
    this.counters = counters;
    this.allocator = allocator;
    this.storage = new DiskStorage(files, allocator, disk, clock, stats, log);
    this.reads = new PendingReads(this.storage, allocator, disk.readArea, pool, heap, this);
    this.writer = new LogWriter(this.storage, allocator, pool, heap, clock, writeDepth, this);
    this.residents = new Residents(records);
    this.offloader = new Offloader(records, this.residents);
    this.reclaimer = new Reclaimer(this, records, owner, pool, counters, evictions);
  }

  /** RAM that values could give up, at once or after a write, without any item being lost. */
  get sheddableBytes(): number {
    const { cooled, warm, kept, leavingBytes } = this.residents;
    return cooled.costBytes + warm.costBytes + (this.canWrite ? leavingBytes + kept.costBytes : 0);
  }

  /** Values on their way to flash. */
  get leavingCount(): number {
    return this.residents.queued.count + this.residents.stashingCount;
  }

  takes(valueBytes: number): boolean {
    return valueBytes >= this.options.minValueBytes && valueBytes <= this.maxValueBytes;
  }

  /** Takes charge of an item in state RAM, and starts its stash if the disk has room for it. */
  readonly add = (item: Item): void => {
    const isFirst = this.residents.queued.count === 0;
    if (isFirst && this.tryStash(item)) advance(item, Trigger.STASH);
    this.residents.enter(item);
  };

  /** Takes charge of an item in state OFFLOADED, whose record an earlier run left on flash. */
  adopt(item: Item): void {
    this.allocator.claim(item.extent, flashRecordBytes(item.keyBytes, item.valueBytes));
    this.countEntry(item, 1);
  }

  /** Ends the tier's part in an item. It costs no I/O. */
  readonly delete = (item: Item): void => {
    // This is CancelStash: the write goes on, finds no owner for its extent, and frees it.
    if (stateOf(item) === State.STASHING) this.counters[Counter.tiered_total_cancels]++;
    if (isOnFlash(item)) {
      this.counters[Counter.tiered_total_deletes]++;
      this.freeFlashCopy(item);
    }
    this.residents.leave(item);
    advance(item, Trigger.REMOVE);
  };

  /** A client is being given the item's value. */
  onRead(item: Item): void {
    this.counters[item.isResident ? Counter.tiered_ram_hits : Counter.tiered_ram_misses]++;
    if (!item.isTiered) return;
    item.marks = (item.marks | Mark.READ_SINCE_STASH) & ~(Mark.SWEPT | Mark.PASSING_THROUGH);
    if (stateOf(item) !== State.COOLED) return;
    this.counters[Counter.tiered_ram_cool_hits]++;
    this.residents.move(item, Trigger.READ, item.marks);
  }

  /** Fetches the value that an item on flash has now, whatever happens to the item meanwhile. */
  read(item: Item, reader: Reader): void {
    reader.extent = item.extent;
    reader.valueBytes = item.valueBytes;
    if (reader.purpose <= Purpose.MODIFY) this.counters[Counter.tiered_total_fetches]++;
    this.reads.read(reader);
  }

  onFetched(reader: Reader, value: Value): void {
    const { item } = this;
    const { purpose } = reader;
    if (purpose === Purpose.SAVE) return;
    if (purpose === Purpose.REPLY && !this.wantsUpload(reader.key, value.sizeBytes)) return;
    if (!this.findOwner(reader)) return;
    if (purpose === Purpose.REWRITE) return this.rewrite(item, value);
    if (item.isResident) return;
    this.restoreValue(item, value);
    advance(item, Trigger.READ);
    // Already marked, so that one read earns less time in RAM than two.
    item.marks |= Mark.SWEPT;
    this.residents.enter(item);
    this.counters[Counter.tiered_total_uploads]++;
  }

  onUnreadable(reader: Reader, cause: Counter): void {
    if (!this.findOwner(reader)) return;
    if (this.item.isResident) this.keepInRam(this.item);
    else this.owner.lose(this.item, cause);
  }

  admitsLargeRead(sizeBytes: number): boolean {
    return this.owner.admitsLargeRead(sizeBytes);
  }

  expectWritten(ref: number): void {
    this.records.arena.prefetchHead(ref);
  }

  readonly onWrittenAt = (ref: number, extent: number): boolean => {
    const { item, records } = this;
    if (!records.arena.loadIfLive(ref, item) || !isStashingAt(item, extent)) return false;
    if (records.itemSaver !== undefined || this.leavesOnceWritten(item)) records.table.locate(item);
    this.finishStash(item);
    return true;
  };

  onWriteEnded(key: Key, extent: number, recordBytes: number, ok: boolean): void {
    const { item, records } = this;
    records.table.hasher.hash(key);
    const isCurrent = records.table.find(key, item) && isStashingAt(item, extent);
    if (isCurrent && ok) return this.finishStash(item);
    this.allocator.free(extent, recordBytes);
    if (isCurrent) this.residents.move(item, Trigger.WRITE_FAILED, item.marks | Mark.KEPT);
  }

  /** One step towards freeing RAM that counts as used. Returns false if there is none to take. */
  sweep(): boolean {
    const { item, residents } = this;
    const { kept, warm } = residents;
    if (kept.count > 0 && this.canWrite) {
      this.records.arena.load(kept.oldest, item);
      residents.leave(item);
      item.marks &= ~Mark.KEPT;
      this.add(item);
      return true;
    }
    if (warm.count === 0) return false;
    // The hand passes over survivors and leaves them in place, as in SIEVE.
    this.records.arena.load(warm.hand === Ref.NONE ? warm.oldest : warm.hand, item);
    warm.hand = item.newer;
    if (!item.has(Mark.SWEPT) && this.mayStayWarm(item)) {
      item.marks |= Mark.SWEPT;
      return true;
    }
    residents.move(item, Trigger.IDLE, item.marks & ~Mark.SWEPT);
    if (!this.mayCool(item)) {
      this.records.table.locate(item);
      this.offloader.offload(item);
    }
    return true;
  }

  /** Frees an item's place on flash and stashes it anew. `value` is needed if it is offloaded. */
  rewrite(item: Item, value: Value | undefined): void {
    const wasOffloaded = !item.isResident;
    this.leaveFlash(item);
    if (wasOffloaded && value !== undefined) {
      this.restoreValue(item, value);
      item.marks |= Mark.PASSING_THROUGH;
    }
    this.counters[Counter.tiered_total_defrags]++;
    this.add(item);
  }

  /** Frees a resident item's place on flash, and leaves the value in RAM until that is short. */
  keepInRam(item: Item): void {
    this.leaveFlash(item);
    item.marks |= Mark.KEPT;
    this.residents.enter(item);
  }

  hasRoomToKeep(item: Item): boolean {
    return item.isResident && !this.isShortOfRam(item.valueBytes + this.records.residentCost(item));
  }

  /** Whether any of an item's record on flash is in this region. */
  liesIn(item: Item, region: number): boolean {
    const { allocator } = this;
    let leftBytes = flashRecordBytes(item.keyBytes, item.valueBytes);
    for (let at = item.extent; leftBytes > 0; at = allocator.follow(at, allocator.roomAt(at))) {
      if (allocator.regionOf(at) === region) return true;
      leftBytes -= allocator.roomAt(at);
    }
    return false;
  }

  /** A slice of background work. Returns how long the next can wait. */
  work(mayMoveItems: boolean): number {
    const { residents, reclaimer, storage, writer, owner } = this;
    const wantedRegions = this.wantedRegions();
    storage.work(wantedRegions);
    this.reads.work();
    let hasMore = this.sweepWhileShort();
    if (mayMoveItems && reclaimer.work(wantedRegions, this.hasBacklog)) hasMore = true;
    const writerWaitMs = writer.work();
    if (this.stashQueued()) hasMore = true;
    // Writers are waiting for this very run, so it will not fill.
    if (owner.roomBytes < 0 && writer.writesInFlight === 0) writer.flush();
    const couldWrite = this.canWrite;
    this.judgeCanWrite();

    // The work above was sized by these two, so a change in either calls for another turn.
    if (this.canWrite !== couldWrite || this.wantedRegions() > wantedRegions) hasMore = true;
    if (hasMore) return 0;
    const waitMs = Math.min(
      writerWaitMs,
      storage.waitMs(residents.queued.count > 0 || !this.canWrite),
    );
    return this.reads.isShortOfMemory ? Math.min(waitMs, MEMORY_POLL_MS) : waitMs;
  }

  publishGauges(): void {
    const { gauges } = this.stats;
    const { allocator, residents, storage } = this;
    gauges[Gauge.tiered_entries] = this.entryCount;
    gauges[Gauge.tiered_entries_bytes] = this.entryBytes;
    gauges[Gauge.tiered_allocated_bytes] = allocator.allocatedBytes;
    gauges[Gauge.tiered_capacity_bytes] = storage.capacityBytes;
    gauges[Gauge.tiered_pending_read_cnt] = this.reads.count;
    gauges[Gauge.tiered_pending_stash_cnt] = this.leavingCount;
    gauges[Gauge.tiered_cold_storage_bytes] = residents.cooled.costBytes;
    gauges[Gauge.tiered_warm_bytes] = residents.warm.costBytes;
    gauges[Gauge.tiered_regions_used] = allocator.usedCount;
    gauges[Gauge.tiered_regions_free] = allocator.regions.count - allocator.usedCount;
    gauges[Gauge.tiered_files_down] = storage.failingCount;
  }

  /** Gives the item an extent and buffers its write. The caller changes its state. */
  private tryStash(item: Item): boolean {
    const { key, value } = this;
    item.readKey(key);
    item.readValue(value);
    if (item.isLarge) this.records.table.hasher.hash(key);
    const extent = this.writer.append(key, value, item.ref);
    if (extent === Extent.NONE) return false;
    item.extent = extent;
    return true;
  }

  /** The item needs its slot only if a snapshot is running, or if its value leaves RAM now. */
  private finishStash(item: Item): void {
    this.records.beforeChange(item);
    const leavesRam = this.leavesOnceWritten(item);
    this.residents.move(item, Trigger.WRITTEN, item.marks & ~Mark.PASSING_THROUGH);
    this.countEntry(item, 1);
    this.counters[Counter.tiered_total_stashes]++;
    if (leavesRam) this.offloader.offload(item);
  }

  private leavesOnceWritten(item: Item): boolean {
    return item.has(Mark.PASSING_THROUGH) || !this.mayCool(item);
  }

  /** Returns true if it did any, since that changes what the rest of the turn's work would do. */
  private stashQueued(): boolean {
    const { item, residents } = this;
    let steps = 0;
    for (; steps < STEPS_PER_TURN && residents.queued.count > 0; steps++) {
      this.records.arena.load(residents.queued.oldest, item);
      if (!this.tryStash(item)) break;
      residents.move(item, Trigger.STASH, item.marks);
    }
    return steps > 0;
  }

  private sweepWhileShort(): boolean {
    let steps = 0;
    while (steps < STEPS_PER_TURN && this.wantsSweep && this.sweep()) steps++;
    return steps > 0;
  }

  private get wantsSweep(): boolean {
    // An oversized value takes every shard's RAM, so it stays only for as long as it must.
    const mayBeOversized = this.records.oversizedBytes > 0 && this.leavingCount === 0;
    return mayBeOversized || this.isShortOfRam(0);
  }

  /** Values that are leaving count as free here, or a burst of writes would cool the hot ones. */
  private isShortOfRam(extraBytes: number): boolean {
    const { owner, residents } = this;
    const leavingBytes = this.canWrite ? residents.leavingBytes : 0;
    const freeBytes = owner.roomBytes + residents.cooled.costBytes + leavingBytes - extraBytes;
    return freeBytes < this.options.offloadThreshold * owner.limitBytes;
  }

  /** In a flood of reads, a key that is read once does not get to push a warm value out. */
  private wantsUpload(key: Key, valueBytes: number): boolean {
    if (!this.hasRoomToUpload(valueBytes)) return false;
    if (this.reads.count < FLOOD_MIN_READS || !this.isShortOfRam(valueBytes)) return true;
    return this.recentFetches.isRepeat(key, this.residents.warm.count);
  }

  private hasRoomToUpload(valueBytes: number): boolean {
    const { owner } = this;
    const freeBytes = owner.roomBytes + this.residents.cooled.costBytes - valueBytes;
    return (
      freeBytes > this.options.uploadThreshold * owner.limitBytes &&
      !this.records.isOversized(valueBytes)
    );
  }

  private mayStayWarm(item: Item): boolean {
    return !this.records.isOversized(item.valueBytes);
  }

  private mayCool(item: Item): boolean {
    return this.options.cooling && this.mayStayWarm(item);
  }

  /** A few, so that writers seldom wait, and as many more as the first in the queue needs. */
  private wantedRegions(): number {
    const { allocator, item } = this;
    const reserve = Math.min(RESERVE_REGIONS_MAX, 1 + (allocator.regions.count >> 6));
    const { oldest } = this.residents.queued;
    if (oldest === Ref.NONE) return reserve;
    this.records.arena.load(oldest, item);
    const recordBytes = flashRecordBytes(item.keyBytes, item.valueBytes);
    return reserve + Math.floor(recordBytes / allocator.geometry.regionBytes);
  }

  /** True if the writes are behind. What is rewritten waits in RAM, so tidying must then pause. */
  private get hasBacklog(): boolean {
    const { queued, stashingCount } = this.residents;
    if (queued.count > 0) return true;
    return stashingCount > 0 && this.owner.roomBytes < -this.allocator.geometry.regionBytes;
  }

  private judgeCanWrite(): void {
    const isBlocked = this.residents.queued.count > 0 && this.residents.stashingCount === 0;
    const hasStopped = isBlocked && this.writer.writesInFlight === 0 && this.reclaimer.isStuck;
    this.canWrite = !hasStopped && this.allocator.hasFileUp;
  }

  private findOwner(reader: Reader): boolean {
    const { item } = this;
    return (
      this.records.table.find(reader.key, item) && isOnFlash(item) && item.extent === reader.extent
    );
  }

  /** Leaves the item in state RAM and in no list. */
  private leaveFlash(item: Item): void {
    this.records.beforeChange(item);
    this.freeFlashCopy(item);
    this.residents.leave(item);
    advance(item, Trigger.FLASH_WANTED);
    item.marks &= Mark.CLIENT_MASK;
  }

  private freeFlashCopy(item: Item): void {
    this.freeListener?.onFreed(item.extent);
    this.reads.markAsFree(item.extent, flashRecordBytes(item.keyBytes, item.valueBytes));
    this.countEntry(item, -1);
  }

  private countEntry(item: Item, sign: 1 | -1): void {
    this.entryCount += sign;
    this.entryBytes += sign * item.valueBytes;
  }

  private restoreValue(item: Item, value: Value): void {
    const { heap } = this.records;
    if (!item.isLarge) return this.records.restoreValue(item, value);
    // What was read is in a buffer or a blob of another size than the budget would be told.
    const blob = heap.allocate(value.sizeBytes);
    copyBytes(blob, value.address, value.sizeBytes);
    this.value.setBlob(blob, value.sizeBytes);
    this.records.restoreValue(item, this.value);
    heap.release(blob);
  }
}

/** The extent is the stash's version: no other stash can have it until this one has ended. */
function isStashingAt(item: Item, extent: number): boolean {
  return item.isTiered && stateOf(item) === State.STASHING && item.extent === extent;
}

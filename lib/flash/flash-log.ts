import { assert } from "../base/assert";
import { Gauge, type Stats } from "../base/stats";
import type { Clock, Disk } from "../io/interfaces";
import type { BlobHeap } from "../memory/blobs";
import type { BufferPool } from "../memory/buffer-pool";
import type { Value } from "../memory/value";
import type { Key } from "../table/key";
import { DiskStorage } from "./disk-storage";
import { Extent, ExternalAllocator } from "./external-allocator";
import type { FlashFile } from "./flash-file";
import type { RecordFormat, RecordTraits } from "./flash-record";
import { type FlashGeometry, regionsIn } from "./geometry";
import { LogWriter, type WriteListener } from "./log-writer";
import { PendingReads } from "./pending-reads";
import type { RecordReader } from "./record-reader";
import { RegionScan } from "./region-scan";
import { RegionState } from "./regions";

export interface FlashLogOptions {
  files: FlashFile[];
  geometry: FlashGeometry;
  /** How many writes may be in flight. */
  writeDepth: number;
}

export interface FreeListener {
  onFreed(extent: number): void;
}

/** Hears of the start and the end of each record's life, for a recovery after a crash. */
export interface LogWitness extends FreeListener {
  onAppended(extent: number, key: Key, valueBytes: number, traits: RecordTraits): void;
  /** A recovery has found a region that the last run died too soon to describe in its catalog. */
  onUndescribed(region: number): void;
}

/** What the log takes from outside, so that a test can stand in for all of it. */
export interface FlashEnvironment {
  disk: Disk;
  clock: Clock;
  pool: BufferPool;
  heap: BlobHeap;
  stats: Stats;
  randomInt32: () => number;
  log: (line: string) => void;
}

/**
 * A shard's flash, as a log of records: each a key, a value and a few traits, named by its extent.
 * It knows no items, and never moves or drops a record by itself. Whoever appends one must mark it
 * as free.
 */
export class FlashLog {
  readonly geometry: FlashGeometry;
  /** What the files can grow to. */
  readonly maxBytes: number;
  /** The account of each region, for choosing which to empty and for saving them. */
  readonly allocator: ExternalAllocator;
  /** Hears of each `markAsFree`. A snapshot may still want a record that nobody owns any more. */
  freeListener: FreeListener | undefined = undefined;
  witness: LogWitness | undefined = undefined;
  private readonly storage: DiskStorage;
  private readonly reads: PendingReads;
  private readonly writer: LogWriter;
  private readonly pool: BufferPool;
  private readonly gauges: Float64Array;

  constructor({ files, geometry, writeDepth }: FlashLogOptions, environment: FlashEnvironment) {
    const { disk, clock, pool, heap, stats, randomInt32, log } = environment;
    const maxRegions = files.reduce((sum, file) => sum + regionsIn(file.maxBytes, geometry), 0);
    const allocator = new ExternalAllocator(
      geometry,
      files.length,
      maxRegions,
      stats.counters,
      randomInt32,
      clock,
    );
    this.geometry = geometry;
    this.maxBytes = maxRegions * geometry.regionBytes;
    this.allocator = allocator;
    this.storage = new DiskStorage(files, allocator, disk, clock, stats, log);
    this.reads = new PendingReads(this.storage, allocator, disk.readArea, pool, heap);
    this.writer = new LogWriter(
      this.storage,
      allocator,
      pool,
      heap,
      clock,
      writeDepth,
      stats.counters,
    );
    this.pool = pool;
    this.gauges = stats.gauges;
  }

  /** The RAM that the account of the regions takes. */
  get ramBytes(): number {
    return this.allocator.regions.sizeBytes;
  }

  /** True if more regions will come without any being emptied. */
  get canGrow(): boolean {
    return this.storage.canGrow;
  }

  /** Reads of records that have not ended. One may serve several readers. */
  get pendingReadCount(): number {
    return this.reads.count;
  }

  /** True from when every file has failed until one of them works again, retries included. */
  get isFailing(): boolean {
    return this.storage.failingCount === this.allocator.files.length;
  }

  get isWriting(): boolean {
    return this.writer.writesInFlight > 0;
  }

  /**
   * Copies a record into the log and returns its extent, or NONE if the disk is busy or full. The
   * listener is given `ticket` back when the write ends. The key of a large value has its hash.
   * Records of one `stream` share regions, so those that will die together should have the same.
   */
  append(
    key: Key,
    value: Value,
    traits: RecordTraits,
    ticket: number,
    listener: WriteListener,
    stream = 0,
  ): number {
    const end = this.allocator.streamAt(stream);
    const extent = this.writer.append(key, value, traits, ticket, listener, end);
    if (extent !== Extent.NONE) this.witness?.onAppended(extent, key, value.sizeBytes, traits);
    return extent;
  }

  /** Starts to write what has been appended, however little that is. */
  flush(): void {
    this.writer.flush();
  }

  /** Flushes, and has later records go to other regions, so that all in use can be scanned. */
  seal(): void {
    this.writer.flush();
    for (const stream of this.allocator.streams) this.allocator.seal(stream);
  }

  /** The record must be written and not yet free. It may be marked as free straight afterwards. */
  read(reader: RecordReader): void {
    this.reads.read(reader);
  }

  formatAt(extent: number): RecordFormat {
    return this.allocator.formatAt(extent);
  }

  /** Ends a record's life. Its space is not reused while a read or a pin covers it. */
  markAsFree(extent: number, recordBytes: number): void {
    this.witness?.onFreed(extent);
    this.freeListener?.onFreed(extent);
    this.reads.markAsFree(extent, recordBytes);
  }

  /** Keeps a region from being reused, even once all its records are free, until `unpin`. */
  pin(region: number): void {
    this.allocator.pin(region);
  }

  unpin(region: number): void {
    this.allocator.unpin(region);
  }

  /** Starts to read a whole region, which must stay pinned until the scan is closed. */
  scan(region: number): RegionScan {
    assert(this.allocator.regions.pins[region] > 0, "a region was scanned without a pin");
    return new RegionScan(region, this.storage, this.allocator, this.pool);
  }

  /**
   * For a region that the caller has pinned once. Any other pin is a write's, unless the region is
   * draining, and no region that is being written is drained.
   */
  isBeingWritten(region: number): boolean {
    const { pins, state } = this.allocator.regions;
    return pins[region] > 1 && state[region] !== RegionState.DRAINING;
  }

  /** Whether any part of a record lies in this region. */
  liesIn(extent: number, recordBytes: number, region: number): boolean {
    const { allocator } = this;
    let leftBytes = recordBytes;
    for (let at = extent; leftBytes > 0; at = allocator.follow(at, allocator.roomAt(at))) {
      if (allocator.regionOf(at) === region) return true;
      leftBytes -= allocator.roomAt(at);
    }
    return false;
  }

  /** Gives up on what a disk has not answered, grows files that lack `wantedRegions`, starts reads. */
  work(wantedRegions: number): void {
    this.storage.work(wantedRegions);
    this.reads.work();
  }

  /** Sends more of a span, and part-filled runs that are due. Returns how long the next can wait. */
  continueWrites(): number {
    return this.writer.work();
  }

  /** How long `work` can wait. `wantsToWrite` makes another try at growing worth a turn. */
  waitMs(wantsToWrite: boolean): number {
    return this.storage.waitMs(wantsToWrite);
  }

  publishGauges(): void {
    const { gauges, allocator, storage } = this;
    gauges[Gauge.tiered_allocated_bytes] = allocator.allocatedBytes;
    gauges[Gauge.tiered_capacity_bytes] = storage.capacityBytes;
    gauges[Gauge.tiered_pending_read_cnt] = this.reads.count;
    gauges[Gauge.tiered_regions_used] = allocator.usedCount;
    gauges[Gauge.tiered_regions_free] = allocator.regions.count - allocator.usedCount;
    gauges[Gauge.tiered_oldest_data_time] = allocator.oldestTakenAtSeconds;
    gauges[Gauge.tiered_files_down] = storage.failingCount;
  }
}

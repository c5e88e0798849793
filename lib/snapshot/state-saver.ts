import { startPrefetch } from "../io/prefetch";
import type { Store } from "../shard/store";
import { Geometry } from "../table/buckets";
import { tableLayout } from "../table/dash-table";
import { Cursor } from "../table/directory";
import { Item, Mark } from "../table/item";
import { isOnFlash } from "../tiering/entry-state";
import type { ExternalAllocator } from "../flash/external-allocator";
import { writeColdBucket } from "./cold-frames";
import { EntryWriter } from "./entry-writer";
import { FrameKind } from "./frame";
import { FramePacker } from "./frame-packer";
import { FrameWriter, type SaveEnvironment, type SaveTarget } from "./frame-writer";
import type { Job, Outcome } from "./job";
import { RegionField, regionsInUse, writeRegionEntry } from "./region-entry";
import type { ShardSummary } from "./summary";

const MIB = 2 ** 20;
const BACKLOG_MAX_BYTES = 4 * MIB;
/** The disk is given its writes between slices. */
const SLICE_BYTES = MIB;
const POLL_MS = 100;

/**
 * Writes the state of a shard that has stopped for good: its table, slot for slot, its cold index,
 * and the regions of flash that they point into. No flash read may be pending, and the shard gets no more
 * commands or background work. Writes to flash may still end, since that moves no slot.
 */
export class StateSaver implements Job<ShardSummary> {
  outcome: Outcome<ShardSummary> | undefined = undefined;
  private readonly writer: FrameWriter;
  private readonly entries: EntryWriter;
  /** In the order of their hashes. */
  private readonly segments: number[] = [];
  private segmentsDone = 0;
  /** Set until all of the cold index has been written. It comes first, as it is loaded first. */
  private coldPacker: FramePacker | undefined = undefined;
  private coldBucketsDone = 0;
  private isClosed = false;
  private readonly item = new Item();

  constructor(
    private readonly store: Store,
    target: SaveTarget,
    environment: SaveEnvironment,
  ) {
    const { records, ram, tier, cold } = store;
    this.writer = new FrameWriter(target, store.options.shardIndex, environment);
    this.entries = new EntryWriter(this.writer, store, Mark.CLIENT_MASK | Mark.DIRTY);
    const { summary } = this.entries;
    summary.ramBytes = ram.usedBytes + records.oversizedBytes;
    summary.tableLayout = tableLayout();
    this.writeSegments();
    if (tier === undefined) return;
    summary.ramBytes -= tier.entries.cooled.costBytes + tier.entries.warm.costBytes;
    summary.geometry = tier.log.geometry;
    this.writeRegions(tier.log.allocator);
    if (cold === undefined || cold.index.count === 0) return;
    const { count: items, bucketCount, tagBits, sizeBytes: ramBytes } = cold.index;
    summary.cold = { items, bucketCount, tagBits, ramBytes };
    summary.items += items;
    summary.stubs += items;
    this.coldPacker = new FramePacker(this.writer, FrameKind.COLD);
  }

  work(): number {
    const { writer, entries, segments } = this;
    const untilBytes = entries.writtenBytes + SLICE_BYTES;
    while (this.hasWork && entries.writtenBytes < untilBytes) {
      if (!this.writeColdBucket()) this.writeSegment(this.segmentsDone++);
    }
    if (!this.isClosed && (this.segmentsDone === segments.length || writer.failure !== undefined)) {
      this.isClosed = true;
      this.coldPacker?.close();
      entries.close();
    }
    writer.work();
    if (!this.isClosed || writer.backlogBytes > 0) return this.hasWork ? 0 : POLL_MS;
    const { failure } = writer;
    this.outcome = failure === undefined ? { result: entries.summary } : { failure };
    return 0;
  }

  private get hasWork(): boolean {
    if (this.isClosed || this.segmentsDone === this.segments.length) return false;
    return this.writer.backlogBytes < BACKLOG_MAX_BYTES;
  }

  private writeSegments(): void {
    const { directory } = this.store.records.table;
    const packer = new FramePacker(this.writer, FrameKind.SEGMENTS);
    for (let cursor = 0; cursor < Cursor.END; cursor = directory.cursorAfter(cursor)) {
      const segment = directory.segmentOf(cursor);
      const at = packer.reserve(1);
      packer.block.view.setUint8(at, directory.depthOf(segment));
      this.segments.push(segment);
    }
    packer.close();
  }

  private writeRegions({ regions }: ExternalAllocator): void {
    const packer = new FramePacker(this.writer, FrameKind.REGIONS);
    for (const region of regionsInUse(regions)) {
      const at = packer.reserve(RegionField.SIZE_BYTES);
      writeRegionEntry(packer.block.view, at, regions, region);
    }
    packer.close();
  }

  /** Returns false if there is none left. */
  private writeColdBucket(): boolean {
    const { coldPacker } = this;
    const index = this.store.cold?.index;
    if (coldPacker === undefined || index === undefined) return false;
    this.entries.writtenBytes += writeColdBucket(coldPacker, index, this.coldBucketsDone++);
    if (this.coldBucketsDone < index.bucketCount) return true;
    coldPacker.close();
    this.coldPacker = undefined;
    return true;
  }

  private writeSegment(ordinal: number): void {
    const segment = this.segments[ordinal];
    if (this.store.reaper.isFlushed(segment)) return;
    const firstBucket = segment * Geometry.BUCKETS;
    this.prefetchBucket(firstBucket);
    for (let index = 0; index < Geometry.BUCKETS; index++) {
      if (index + 1 < Geometry.BUCKETS) this.prefetchBucket(firstBucket + index + 1);
      this.writeBucket(firstBucket + index, ordinal * Geometry.BUCKETS + index);
    }
  }

  /** Records lie in the order in which they came, so each is a miss in the CPU's caches. */
  private prefetchBucket(bucket: number): void {
    const { arena, table } = this.store.records;
    const { buckets } = table;
    const first = bucket << Geometry.SLOT_SHIFT;
    const end = first + buckets.count(bucket);
    for (let slot = first; slot < end; slot++) arena.prefetchHead(buckets.refs[slot]);
    startPrefetch();
  }

  private writeBucket(bucket: number, savedBucket: number): void {
    const { item, entries } = this;
    const { records, nowSeconds } = this.store;
    const { table } = records;
    const first = bucket << Geometry.SLOT_SHIFT;
    const end = first + table.buckets.count(bucket);
    for (let slot = first; slot < end; slot++) {
      table.load(slot, item);
      if (!item.isExpired(nowSeconds)) entries.writeItem(item, isOnFlash(item), savedBucket);
    }
  }
}

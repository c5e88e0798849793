import { Counter } from "../base/stats";
import { type ColdSaver, coldMarksOf } from "../shard/cold/cold-keys";
import type { Store } from "../shard/store";
import { type BucketSaver, Geometry } from "../table/buckets";
import { type ColdEntry, ColdMark } from "../table/cold/cold-entry";
import { segmentOfSlot } from "../table/dash-table";
import { Cursor } from "../table/directory";
import { Expiry, Item, Shape } from "../table/item";
import type { ItemSaver } from "../table/records";
import type { WholeRecord } from "../tiering/cold-owners";
import { isOnFlash } from "../tiering/entry-state";
import { EntryWriter } from "./entry-writer";
import { FlashDump } from "./flash-dump";
import { FrameWriter, type SaveEnvironment, type SaveTarget } from "./frame-writer";
import type { Job, Outcome } from "./job";
import { Pacer } from "./pacer";
import type { ShardSummary } from "./summary";

const MIB = 2 ** 20;
/** The walker and the dump add to the file's backlog only below this... */
const WALK_BELOW_BYTES = 2 * MIB;
/** ...so that it takes clients' changes to reach this, at which they wait. */
const FREEZE_AT_BYTES = 4 * MIB;
/** A larger value is not written with its bucket. One change would cost fourteen copies. */
const EAGER_MAX_BYTES = 256;

/** Work is measured in bytes written, and this much more for each item that is looked at. */
const ITEM_COST_BYTES = 256;
const SLICE_BYTES = MIB / 2;
/** Clients count as being served for this long after a command: they may be waiting for the disk. */
const SERVING_MS = 100;
/** How soon it hears that another shard has failed, or notices a silent disk. */
const POLL_MS = 100;

/**
 * Writes a shard as it was when this was made, while it goes on serving. Each bucket comes here
 * once, from the walker or because it is about to change. Its stubs and small values are written
 * then. Its other items are marked, and written when the walker finds them or they are about to
 * change themselves. So each item is written exactly once.
 */
export class SnapshotSaver implements Job<ShardSummary>, BucketSaver, ItemSaver, ColdSaver {
  outcome: Outcome<ShardSummary> | undefined = undefined;
  private readonly writer: FrameWriter;
  private readonly entries: EntryWriter;
  private readonly dump: FlashDump | undefined;
  private readonly momentSeconds: number;
  private readonly flushEpoch: number;
  private readonly hadColdKeys: boolean;
  private cursor = 0;
  private isClosed = false;
  private itemsSeen = 0;

  private readonly pacer: Pacer;
  private commands: number;
  private servedAtMs = -Infinity;

  private readonly item = new Item();

  constructor(
    private readonly store: Store,
    target: SaveTarget,
    private readonly environment: SaveEnvironment,
  ) {
    const { records, tier, cold } = store;
    const { pool, clock } = environment;
    this.momentSeconds = store.nowSeconds;
    this.flushEpoch = store.reaper.flushEpoch;
    this.pacer = new Pacer(clock.nowMs);
    this.commands = this.countCommands();
    this.writer = new FrameWriter(target, store.options.shardIndex, environment);
    this.entries = new EntryWriter(this.writer, store);
    this.dump =
      tier && new FlashDump(tier.log, records.table, cold?.index, this, this.entries, pool, clock);
    records.table.buckets.beginSnapshot(this);
    records.itemSaver = this;
    this.hadColdKeys = cold !== undefined && cold.index.count > 0;
    cold?.beginSnapshot(this);
  }

  saveBucket(bucket: number): void {
    const { item } = this;
    const { table } = this.store.records;
    const first = bucket << Geometry.SLOT_SHIFT;
    const end = first + table.buckets.count(bucket);
    const wasFlushed = table.directory.flushEpoch(segmentOfSlot(first)) !== this.flushEpoch;
    this.itemsSeen += end - first;
    for (let slot = first; slot < end; slot++) {
      table.load(slot, item);
      // A snapshot that failed leaves its marks behind.
      item.shape &= ~Shape.UNSAVED;
      if (wasFlushed || item.isExpired(this.momentSeconds)) continue;
      if (item.valueBytes <= EAGER_MAX_BYTES || this.isDumped(item)) this.write(item);
      else item.shape |= Shape.UNSAVED;
    }
    this.judgeBacklog();
  }

  saveItem(item: Item): void {
    item.shape &= ~Shape.UNSAVED;
    this.write(item);
    this.judgeBacklog();
  }

  saveColdItem(entry: ColdEntry, record: WholeRecord): void {
    const { cold } = this.store;
    const { head, extent } = record;
    entry.marks &= ~ColdMark.UNSAVED;
    const hadExpired = head.expiresAt !== Expiry.NEVER && head.expiresAt <= this.momentSeconds;
    if (cold === undefined || hadExpired) return;
    this.entries.writeRecord(record, coldMarksOf(entry, head), cold.accessedAtOf(extent));
    this.judgeBacklog();
  }

  work(): number {
    const { writer, dump } = this;
    const { doneBytes } = this;
    const waitMs = this.isClosed ? POLL_MS : this.advance();
    writer.work();
    // What clients' changes make it write counts too, so the walker gives way to those.
    const hasIo = this.backlogBytes > 0 || dump?.isReading === true;
    this.pacer.setBusy(hasIo || this.doneBytes > doneBytes);
    const isComplete = this.cursor === Cursor.END && dump?.isDone !== false;
    if (dump?.failure !== undefined) writer.fail(dump.failure);
    if (!this.isClosed && (isComplete || writer.failure !== undefined)) this.close();
    this.judgeBacklog();
    if (!this.isClosed) return waitMs;

    dump?.discardScans();
    if (writer.backlogBytes > 0 || dump?.isDone === false) return POLL_MS;
    const { failure } = writer;
    this.outcome = failure === undefined ? { result: this.entries.summary } : { failure };
    return 0;
  }

  private get backlogBytes(): number {
    return this.writer.backlogBytes + (this.dump?.spans.pendingBytes ?? 0);
  }

  private get doneBytes(): number {
    return this.entries.writtenBytes + this.itemsSeen * ITEM_COST_BYTES;
  }

  /** True if the item's value will come with the rest of its region. */
  private isDumped(item: Item): boolean {
    const { tier } = this.store;
    if (tier === undefined || !isOnFlash(item)) return false;
    return tier.entries.recordBytesOf(item) <= tier.log.geometry.runBytes;
  }

  private write(item: Item): void {
    const isDumped = this.isDumped(item);
    this.entries.writeItem(item, isDumped || !item.isResident, 0);
    if (!isDumped && !item.isResident) this.dump?.spans.add(item);
  }

  /** Once the walk has ended, only a cold key that comes back adds to the backlog. */
  private judgeBacklog(): void {
    const canGrow = this.cursor < Cursor.END || (this.hadColdKeys && !this.isClosed);
    this.store.mode.setSnapshotBehind(canGrow && this.backlogBytes >= FREEZE_AT_BYTES);
  }

  /** A slice of the dump and one of the walk. Returns how long the next can wait. */
  private advance(): number {
    const { dump, entries } = this;
    dump?.startReads();
    const restMs = this.restMs();
    if (restMs > 0) return restMs;
    if (this.backlogBytes >= WALK_BELOW_BYTES) return POLL_MS;
    if (dump?.isReady === true) {
      const maxRecords = SLICE_BYTES / ITEM_COST_BYTES;
      this.itemsSeen += dump.copy(maxRecords, entries.writtenBytes + SLICE_BYTES);
      dump.startReads();
    }
    if (this.cursor < Cursor.END) this.walk(this.doneBytes + SLICE_BYTES);
    return this.cursor < Cursor.END || dump?.isReady === true ? 0 : POLL_MS;
  }

  /** Returns how long to leave the thread to its clients. */
  private restMs(): number {
    const { tier } = this.store;
    const { nowMs } = this.environment.clock;
    const commands = this.countCommands();
    if (commands !== this.commands) this.servedAtMs = nowMs;
    this.commands = commands;
    const restMs = this.pacer.restMs(nowMs);
    // Writers that have run out of flash are waiting for the very regions that the dump has pinned.
    const isOutOfFlash = tier?.log.allocator.freeCount === 0 && !tier.log.canGrow;
    if (isOutOfFlash || nowMs - this.servedAtMs > SERVING_MS) return 0;
    return restMs;
  }

  private countCommands(): number {
    const { counters } = this.store;
    return counters[Counter.cmd_get] + counters[Counter.cmd_set];
  }

  private walk(untilDoneBytes: number): void {
    const { directory } = this.store.records.table;
    while (this.cursor < Cursor.END && this.doneBytes < untilDoneBytes) {
      // Marked items move about their segment, so it counts only if it is finished in one go.
      if (!this.walkSegment(directory.segmentOf(this.cursor), untilDoneBytes)) return;
      this.cursor = directory.cursorAfter(this.cursor);
      this.itemsSeen += Geometry.BUCKETS;
    }
  }

  private walkSegment(segment: number, untilDoneBytes: number): boolean {
    const { item } = this;
    const { table } = this.store.records;
    table.beforeSegmentChange(segment);
    const firstBucket = segment * Geometry.BUCKETS;
    for (let bucket = firstBucket; bucket < firstBucket + Geometry.BUCKETS; bucket++) {
      const first = bucket << Geometry.SLOT_SHIFT;
      const end = first + table.buckets.count(bucket);
      for (let slot = first; slot < end; slot++) {
        table.load(slot, item);
        if (!(item.shape & Shape.UNSAVED)) continue;
        if (this.doneBytes >= untilDoneBytes || this.backlogBytes >= WALK_BELOW_BYTES) return false;
        this.saveItem(item);
      }
    }
    return true;
  }

  private close(): void {
    const { records } = this.store;
    this.isClosed = true;
    this.cursor = Cursor.END;
    records.table.buckets.endSnapshot();
    records.itemSaver = undefined;
    this.store.cold?.endSnapshot();
    this.dump?.close();
    this.entries.close();
  }
}

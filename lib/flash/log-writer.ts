import { Counter } from "../base/stats";
import type { BlobHeap } from "../memory/blobs";
import type { BufferPool } from "../memory/buffer-pool";
import type { Clock } from "../io/interfaces";
import { type Block, NO_BLOCK } from "../io/block";
import { copyBytes } from "../io/quick-calls";
import { startPrefetch } from "../io/prefetch";
import type { Value } from "../memory/value";
import { Key } from "../table/key";
import type { DiskStorage } from "./disk-storage";
import { Extent, type ExternalAllocator, type Stream } from "./external-allocator";
import {
  FlashRecord,
  RecordFormat,
  RecordHead,
  type RecordTraits,
  flashRecordBytes,
  writeHead,
  writeRecord,
} from "./flash-record";
import { roundUp } from "./geometry";
import { Outcome, Transfer } from "./transfer";

/** A part-filled run is written when nothing has joined it for this long... */
const IDLE_FLUSH_MS = 10;
/** ...or, while it is mostly padding, this long, so that slow writers still share pages. */
const IDLE_FLUSH_SPARSE_MS = 200;

/** How many records' tickets are shown to the listener ahead of their writes' ends. */
const PREFETCH_BATCH = 32;

/** Hears how the write of each record that it appended has ended. */
export interface WriteListener {
  /** Adds to the prefetch batch what `onWritten` will touch. */
  expectWritten(ticket: number): void;
  /** The quick way to hear of a success. Returns false, having done nothing, to hear by the key. */
  onWritten(ticket: number, extent: number): boolean;
  /**
   * Any other end. The key has no hash. Returns true to keep a record that was written; the log
   * frees any other.
   */
  onWriteEnded(key: Key, extent: number, ok: boolean): boolean;
}

/** A record larger than a run, which is written a run at a time. */
interface Span {
  readonly listener: WriteListener;
  readonly extent: number;
  readonly recordBytes: number;
  /** The part before the value, which also keeps the key until the end. */
  readonly head: Block;
  readonly headBytes: number;
  readonly blob: number;
  readonly valueBytes: number;
  nextExtent: number;
  sentBytes: number;
  runsUnfinished: number;
  hasFailed: boolean;
}

/** One write: consecutive pages of one region. */
class Run extends Transfer {
  block: Block = NO_BLOCK;
  extent = 0;
  usedBytes = 0;
  roomBytes = 0;
  appendedAtMs = 0;
  span: Span | undefined = undefined;
  /** Unless it is part of a span: where each record starts, and its ticket. */
  recordCount = 0;
  readonly starts: number[] = [];
  readonly tickets: number[] = [];
  /** Given up on while the kernel had it. */
  isStray = false;

  constructor(
    private readonly writer: LogWriter,
    public listener: WriteListener,
  ) {
    super();
  }

  onFinished(): void {
    this.writer.onFinished(this, this.outcome === Outcome.OK);
  }

  onReleased(): void {
    this.writer.onReleased(this);
  }
}

/**
 * Appends records to the log in long runs. Records lie end to end, so a page that several small
 * ones share is a small bin, and the same code serves every size.
 */
export class LogWriter {
  writesInFlight = 0;
  /** By stream: the run that is being filled. */
  private readonly open: (Run | undefined)[];
  private openCount = 0;
  /** The span that has runs still to send. Nothing else is taken until it has none. */
  private span: Span | undefined = undefined;
  private readonly spare: Run[] = [];
  private readonly key = new Key();
  private readonly head = new RecordHead();

  constructor(
    private readonly storage: DiskStorage,
    private readonly allocator: ExternalAllocator,
    private readonly pool: BufferPool,
    private readonly heap: BlobHeap,
    private readonly clock: Clock,
    private readonly writeDepth: number,
    private readonly counters: Float64Array,
  ) {
    this.open = allocator.streams.map(() => undefined);
  }

  /** True if every record appended has been reported to its listener. */
  get isIdle(): boolean {
    return this.openCount === 0 && this.span === undefined && this.writesInFlight === 0;
  }

  /** Returns the record's extent, or NONE if the disk is busy or full. */
  readonly append = (
    key: Key,
    value: Value,
    traits: RecordTraits,
    ticket: number,
    listener: WriteListener,
    stream: Stream,
  ): number => {
    const recordBytes = flashRecordBytes(key.sizeBytes, value.sizeBytes, traits.clientFlags !== 0);
    if (recordBytes > this.allocator.geometry.runBytes) {
      return this.beginSpan(key, value, traits, listener, stream);
    }
    let run = this.open[stream.index];
    if (
      run === undefined ||
      run.listener !== listener ||
      run.usedBytes + recordBytes > run.roomBytes
    ) {
      run = this.openRun(stream, recordBytes, listener);
      if (run === undefined) return Extent.NONE;
    }
    const at = this.placeIn(run, recordBytes);
    const extent = run.extent + at;
    writeRecord(run.block, at, key, value, traits, this.allocator.seedFor(extent));
    this.allocator.claim(extent, recordBytes);
    run.usedBytes = at + recordBytes;
    run.starts[run.recordCount] = at;
    run.tickets[run.recordCount++] = ticket;
    run.appendedAtMs = this.clock.nowMs;
    return extent;
  };

  /** Writes the open runs now, however little is in them, and whatever the depth. */
  flush(): void {
    for (const stream of this.allocator.streams) this.closeRun(stream);
  }

  /** Sends more of a span, and the open runs that are due. Returns how long the next call can wait. */
  work(): number {
    this.continueSpan();
    let waitMs = Infinity;
    for (const stream of this.allocator.streams) waitMs = Math.min(waitMs, this.closeIfDue(stream));
    return waitMs;
  }

  onFinished(run: Run, ok: boolean): void {
    this.writesInFlight--;
    if (run.span === undefined) this.reportRecords(run, ok);
    else this.onSpanRunFinished(run.span, ok);
    const region = this.allocator.regionOf(run.extent);
    run.isStray = run.partsLeft > 0;
    if (run.isStray) this.allocator.countStrayWrite(region, 1);
    this.allocator.unpin(region);
  }

  onReleased(run: Run): void {
    if (run.isStray) this.allocator.countStrayWrite(this.allocator.regionOf(run.extent), -1);
    this.pool.give(run.block);
    run.span = undefined;
    this.spare.push(run);
  }

  private reportRecords(run: Run, ok: boolean): void {
    const { listener, block, starts, tickets, recordCount } = run;
    for (let index = 0; index < recordCount; index++) {
      if (index % PREFETCH_BATCH === 0) this.announceTickets(run, index);
      const at = starts[index];
      if (ok && listener.onWritten(tickets[index], run.extent + at)) continue;
      this.reportByKey(listener, block, at, run.extent + at, ok);
    }
  }

  private reportByKey(
    listener: WriteListener,
    block: Block,
    at: number,
    extent: number,
    ok: boolean,
  ): void {
    const { key, head } = this;
    head.moveTo(block, at, block.sizeBytes, RecordFormat.FULL);
    head.readKey(key);
    const isKept = listener.onWriteEnded(key, extent, ok);
    if (!(isKept && ok)) this.allocator.free(extent, head.recordBytes);
  }

  private announceTickets({ listener, tickets, recordCount }: Run, first: number): void {
    const end = Math.min(recordCount, first + PREFETCH_BATCH);
    for (let index = first; index < end; index++) listener.expectWritten(tickets[index]);
    startPrefetch();
  }

  /** Pads to the next page if that saves the record's readers a page and wastes little. */
  private placeIn(run: Run, recordBytes: number): number {
    const { pageBytes } = this.allocator.geometry;
    const at = run.usedBytes;
    const paddingBytes = -at & (pageBytes - 1);
    const lastPageBytes = ((recordBytes - 1) & (pageBytes - 1)) + 1;
    const savesPage = paddingBytes > 0 && paddingBytes < lastPageBytes;
    if (!savesPage || paddingBytes > recordBytes >> 3) return at;
    if (at + paddingBytes + recordBytes > run.roomBytes) return at;
    run.block.view.setUint8(at + FlashRecord.KEY_BYTES, 0);
    this.countPadding(paddingBytes);
    return at + paddingBytes;
  }

  private get isBusy(): boolean {
    return this.writesInFlight >= this.writeDepth || this.span !== undefined;
  }

  /** Writes the stream's open run if the depth allows. Returns true if another may begin. */
  private makeWay(stream: Stream): boolean {
    if (!this.isBusy) this.closeRun(stream);
    return !this.isBusy;
  }

  private openRun(stream: Stream, minBytes: number, listener: WriteListener): Run | undefined {
    if (!this.makeWay(stream)) return undefined;
    const extent = this.allocator.beginRun(stream, minBytes);
    if (extent === Extent.NONE) return undefined;
    this.openCount++;
    return (this.open[stream.index] = this.takeRun(extent, listener));
  }

  private closeRun(stream: Stream): void {
    const run = this.open[stream.index];
    if (run === undefined) return;
    this.open[stream.index] = undefined;
    this.openCount--;
    const bytes = this.submit(run);
    this.countPadding(bytes - run.usedBytes);
    this.allocator.endRun(stream, bytes);
  }

  private countPadding(bytes: number): void {
    this.counters[Counter.tiered_written_overhead_bytes] += bytes;
  }

  /** Returns how long the stream can wait. At the full depth, the end of a write brings a turn. */
  private closeIfDue(stream: Stream): number {
    const run = this.open[stream.index];
    if (run === undefined) {
      this.allocator.sealIfEmpty(stream);
      return Infinity;
    }
    const isSparse = run.usedBytes < 2 * this.allocator.geometry.pageBytes;
    const idleMs = isSparse ? IDLE_FLUSH_SPARSE_MS : IDLE_FLUSH_MS;
    const waitMs = run.appendedAtMs + idleMs - this.clock.nowMs;
    if (waitMs > 0) return waitMs;
    this.makeWay(stream);
    return Infinity;
  }

  private takeRun(extent: number, listener: WriteListener): Run {
    const { allocator } = this;
    const run = this.spare.pop() ?? new Run(this, listener);
    run.listener = listener;
    run.block = this.pool.take(allocator.geometry.runBytes);
    run.extent = extent;
    run.usedBytes = run.recordCount = 0;
    run.roomBytes = Math.min(allocator.geometry.runBytes, allocator.roomAt(extent)) | 0;
    allocator.pin(allocator.regionOf(extent));
    return run;
  }

  /** Returns the bytes written. */
  private submit(run: Run): number {
    const bytes = roundUp(run.usedBytes, this.allocator.geometry.pageBytes);
    run.block.bytes.fill(0, run.usedBytes, bytes);
    this.writesInFlight++;
    this.storage.write(run, run.extent, bytes, run.block.address);
    return bytes;
  }

  private beginSpan(
    key: Key,
    value: Value,
    traits: RecordTraits,
    listener: WriteListener,
    stream: Stream,
  ): number {
    if (!this.makeWay(stream)) return Extent.NONE;
    const recordBytes = flashRecordBytes(key.sizeBytes, value.sizeBytes, traits.clientFlags !== 0);
    const extent = this.allocator.allocateSpan(stream, recordBytes, key.hashHigh);
    if (extent === Extent.NONE) return Extent.NONE;
    this.countPadding(roundUp(recordBytes, this.allocator.geometry.pageBytes) - recordBytes);
    const head = this.pool.take(FlashRecord.HEAD_MAX_BYTES);
    // The caller may let go of the value before the last of it has been copied.
    this.heap.retain(value.blob);
    this.span = {
      listener,
      extent,
      recordBytes,
      head,
      headBytes: writeHead(head, key, value, traits, this.allocator.seedFor(extent)),
      blob: value.blob,
      valueBytes: value.sizeBytes,
      nextExtent: extent,
      sentBytes: 0,
      runsUnfinished: 0,
      hasFailed: false,
    };
    this.continueSpan();
    return extent;
  }

  private continueSpan(): void {
    const { span } = this;
    if (span === undefined) return;
    while (this.span !== undefined && this.writesInFlight < this.writeDepth) {
      const run = this.takeRun(span.nextExtent, span.listener);
      if (span.sentBytes === 0) {
        copyBytes(run.block.address, span.head.address, span.headBytes);
        run.usedBytes = span.headBytes;
      }
      const bytes = Math.min(run.roomBytes - run.usedBytes, span.valueBytes - span.sentBytes);
      copyBytes(run.block.address + run.usedBytes, span.blob + span.sentBytes, bytes);
      run.usedBytes += bytes;
      run.span = span;
      span.sentBytes += bytes;
      span.runsUnfinished++;
      span.nextExtent = this.allocator.follow(run.extent, this.submit(run));
      if (span.sentBytes < span.valueBytes) continue;
      this.heap.release(span.blob);
      this.span = undefined;
    }
  }

  private onSpanRunFinished(span: Span, ok: boolean): void {
    span.hasFailed ||= !ok;
    if (--span.runsUnfinished > 0 || span === this.span) return;
    this.reportByKey(span.listener, span.head, 0, span.extent, !span.hasFailed);
    this.allocator.unpinSpan(span.extent, span.recordBytes);
    this.pool.give(span.head);
  }
}

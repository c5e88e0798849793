import type { FlashLog } from "../flash/flash-log";
import type { RegionScan } from "../flash/region-scan";
import { Outcome } from "../flash/transfer";
import { RunningTime } from "../io/running-time";
import type { BufferPool } from "../memory/buffer-pool";
import type { Clock } from "../io/interfaces";
import type { Block } from "../io/block";
import type { ColdSaver } from "../shard/cold/cold-keys";
import { ColdEntry } from "../table/cold/cold-entry";
import type { ColdIndex } from "../table/cold/cold-index";
import type { DashTable } from "../table/dash-table";
import { Item } from "../table/item";
import { isOnFlashAt } from "../tiering/entry-state";
import type { EntryWriter } from "./entry-writer";
import { SpanCopier } from "./span-copier";

/** One is read while the other is written out. */
const SCANS_MAX = 2;
const FILTER_BITS_LOG2 = 22;
/** In running time. Longer than the log waits for a write, after which the kernel may keep it for ever. */
const WRITE_WAIT_MAX_MS = 35_000;

/**
 * Copies into a snapshot the values that were on flash at its moment. Each region that was in use
 * is pinned from then until it has been read. The oldest go first, as the log wants them back first.
 *
 * A record is wanted if an item owns it, or did at the moment. Those that lose their owner are
 * noted in a filter of fixed size. It may let a dead record through, which no stub then claims.
 *
 * An item that was cold at the moment has no stub to claim it, so the filter would not do. Its entry
 * has a mark of its own instead, and it is written whole: here, or sooner if it is reinstated.
 */
export class FlashDump {
  readonly spans: SpanCopier;
  private scanFailure: string | undefined = undefined;
  /** Newest first. */
  private readonly waiting: number[] = [];
  private readonly scans: RegionScan[] = [];
  private readonly freed: Block;
  private readonly item = new Item();
  private readonly coldEntry = new ColdEntry();
  private readonly running: RunningTime;
  private waitsSinceMs = Infinity;

  constructor(
    private readonly log: FlashLog,
    private readonly table: DashTable,
    private readonly coldIndex: ColdIndex | undefined,
    private readonly coldSaver: ColdSaver,
    private readonly entries: EntryWriter,
    private readonly pool: BufferPool,
    clock: Clock,
  ) {
    const { regions } = log.allocator;
    this.spans = new SpanCopier(log, entries, pool);
    this.running = new RunningTime(clock);
    // A region is read whole, so the log must not go on in one that is wanted.
    log.seal();
    for (let region = 0; region < regions.count; region++) {
      if (regions.liveBytes[region] === regions.spanBytes[region]) continue;
      log.pin(region);
      this.waiting.push(region);
    }
    this.waiting.sort((a, b) => regions.version[b] - regions.version[a]);
    this.freed = pool.take(1 << (FILTER_BITS_LOG2 - 3));
    this.freed.bytes.fill(0);
    log.freeListener = this;
  }

  get isDone(): boolean {
    return this.waiting.length === 0 && this.scans.length === 0 && this.spans.pendingBytes === 0;
  }

  get failure(): string | undefined {
    return this.spans.hasFailed ? "a value on flash could not be read" : this.scanFailure;
  }

  /** True if `copy` has something to do now. */
  get isReady(): boolean {
    return this.scans.length > 0 && this.scans[0].isFinished;
  }

  /** True while a region is being read. The newest read is taken for the last to end. */
  get isReading(): boolean {
    return this.scans.at(-1)?.isFinished === false;
  }

  onFreed(extent: number): void {
    const bit = filterBitOf(extent);
    this.freed.bytes[bit >>> 3] |= 1 << (bit & 7);
  }

  startReads(): void {
    const { waiting, scans, log, running, spans } = this;
    spans.startReads();
    while (scans.length < SCANS_MAX && waiting.length > 0) {
      const region = waiting[waiting.length - 1];
      if (log.isBeingWritten(region)) {
        // The other pin may be a span's, which waits for the file and not for flash.
        if (spans.pendingBytes > 0) this.waitsSinceMs = Infinity;
        this.waitsSinceMs = Math.min(this.waitsSinceMs, running.nowMs);
        if (running.nowMs - this.waitsSinceMs < WRITE_WAIT_MAX_MS) return;
        this.scanFailure = "a write to flash was never answered";
        return;
      }
      this.waitsSinceMs = Infinity;
      waiting.pop();
      scans.push(log.scan(region));
    }
  }

  /** Goes through at most this many records, until that many bytes are written. Returns how many. */
  copy(maxRecords: number, untilWrittenBytes: number): number {
    const { entries } = this;
    const scan = this.scans[0];
    if (scan.outcome !== Outcome.OK) this.scanFailure = "a region of flash could not be read";
    let count = 0;
    for (; count < maxRecords && entries.writtenBytes < untilWrittenBytes; count++) {
      if (!scan.next()) {
        this.endScan(scan);
        this.scans.shift();
        break;
      }
      if (scan.hasValue) this.copyRecord(scan);
    }
    return count;
  }

  close(): void {
    this.spans.close();
    this.log.freeListener = undefined;
    this.pool.give(this.freed);
    for (const region of this.waiting.splice(0)) this.log.unpin(region);
  }

  /** After `close`, lets go of each region as its read ends. */
  discardScans(): void {
    while (this.isReady) this.endScan(this.scans.shift() as RegionScan);
  }

  private copyRecord(scan: RegionScan): void {
    const { coldIndex, coldEntry } = this;
    const { key, extent } = scan;
    this.table.hasher.hash(key);
    const isCold = coldIndex?.find(key, coldEntry) === true && coldEntry.extent === extent;
    if (isCold && coldIndex.isUnsaved(coldEntry)) this.coldSaver.saveColdItem(coldEntry, scan);
    // A key that has gone cold since the moment has left its stub in the file.
    else if (isCold || this.isWanted(scan)) this.entries.writeValue(key, extent, scan.value);
  }

  private isWanted({ key, extent }: RegionScan): boolean {
    const { item, table } = this;
    const bit = filterBitOf(extent);
    if (this.freed.bytes[bit >>> 3] & (1 << (bit & 7))) return true;
    return table.find(key, item) && isOnFlashAt(item, extent);
  }

  private endScan(scan: RegionScan): void {
    scan.close();
    this.log.unpin(scan.region);
  }
}

function filterBitOf(extent: number): number {
  const folded = (extent | 0) ^ (extent / 2 ** 32);
  return Math.imul(folded, 0x9e3779b1) >>> (32 - FILTER_BITS_LOG2);
}

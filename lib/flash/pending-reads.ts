import { BlobAddress, type BlobHeap } from "../memory/blobs";
import type { BufferPool } from "../memory/buffer-pool";
import { type Block, NO_BLOCK, mapBlock } from "../io/block";
import { copyBytes } from "../io/quick-calls";
import { unchain } from "../base/reusing-map";
import { assert } from "../base/assert";
import { Value, ValueLimit } from "../memory/value";
import type { DiskStorage } from "./disk-storage";
import type { ExternalAllocator } from "./external-allocator";
import { FlashRecord, RecordHead } from "./flash-record";
import { roundDown, roundUp } from "./geometry";
import type { RecordReader } from "./record-reader";
import { Outcome, Transfer } from "./transfer";

const enum Limits {
  /** Further reads wait their turn. That is a thousand one-page reads. */
  IN_FLIGHT_MAX_BYTES = 4 << 20,
  /** The registered area is cut into buffers of this size: enough for a record that straddles two pages. */
  BUFFER_BYTES = 8192,
  CHAINS = 4096,
}

/** One read of whole pages, and everyone who wants a record in them. */
class PageRead extends Transfer {
  startExtent = 0;
  bytes = 0;
  /** A large value's read is of that record alone, and into a blob. */
  isLarge = false;
  block: Block = NO_BLOCK;
  at = 0;
  blob: number = BlobAddress.NONE;
  firstReader: RecordReader | undefined = undefined;
  lastReader: RecordReader | undefined = undefined;
  /** The deferred MarkAsFree queue: pairs of an extent and its size. */
  readonly deferredFrees: number[] = [];
  nextInChain: PageRead | undefined = undefined;

  constructor(private readonly reads: PendingReads) {
    super();
  }

  onFinished(): void {
    this.reads.onFinished(this);
  }

  onReleased(): void {
    this.reads.onReleased(this);
  }
}

/** Reads in flight, by their first page: shares them, checks them, and defers frees. */
export class PendingReads {
  count = 0;
  private readonly chains = new Array<PageRead | undefined>(Limits.CHAINS).fill(undefined);
  private readonly spare: PageRead[] = [];
  private readonly waiting: PageRead[] = [];
  private readonly waitingLarge: PageRead[] = [];
  private readonly freeBuffers: number[] = [];
  private inFlightBytes = 0;
  private largeInFlightBytes = 0;
  private readonly value = new Value();
  private readonly head = new RecordHead();
  /** What of a record in a blob is wanted as a block: its head, and its value if that is inline. */
  private readonly largeHead = mapBlock(FlashRecord.HEAD_MAX_BYTES + ValueLimit.INLINE_MAX_BYTES);

  constructor(
    private readonly storage: DiskStorage,
    private readonly allocator: ExternalAllocator,
    private readonly readArea: Block,
    private readonly pool: BufferPool,
    private readonly heap: BlobHeap,
  ) {
    for (let end = Limits.BUFFER_BYTES; end <= readArea.sizeBytes; end += Limits.BUFFER_BYTES) {
      this.freeBuffers.push(end - Limits.BUFFER_BYTES);
    }
  }

  /** The reader's extent must be live. Readers of one page are answered in order. */
  read(reader: RecordReader): void {
    const { extent, isBlind } = reader;
    const { pageBytes } = this.allocator.geometry;
    const startExtent = roundDown(extent, pageBytes);
    const recordBytes = isBlind ? this.clamp(extent, reader.recordBytes) : reader.recordBytes;
    const bytes = roundUp(extent - startExtent + recordBytes, pageBytes);
    const isLarge = (isBlind ? recordBytes : reader.valueBytes) > ValueLimit.INLINE_MAX_BYTES;
    reader.seed = this.allocator.seedFor(extent);
    reader.nextReader = undefined;

    const chain = this.chainOf(startExtent);
    for (let read = this.chains[chain]; read !== undefined; read = read.nextInChain) {
      if (read.startExtent !== startExtent || read.bytes < bytes) continue;
      if (read.isLarge !== isLarge || read.lastReader === undefined) continue;
      // On a device with large pages two large values may start in one, but each needs its blob.
      if (isLarge && read.lastReader.extent !== extent) continue;
      read.lastReader = read.lastReader.nextReader = reader;
      return;
    }

    const read = this.spare.pop() ?? new PageRead(this);
    read.startExtent = startExtent;
    read.bytes = bytes;
    read.isLarge = isLarge;
    read.firstReader = read.lastReader = reader;
    read.nextInChain = this.chains[chain];
    this.chains[chain] = read;
    this.count++;
    const queue = isLarge ? this.waitingLarge : this.waiting;
    if (queue.length > 0 || !this.tryStart(read)) queue.push(read);
  }

  markAsFree(extent: number, recordBytes: number): void {
    const startExtent = roundDown(extent, this.allocator.geometry.pageBytes);
    let read = this.count === 0 ? undefined : this.chains[this.chainOf(startExtent)];
    while (read !== undefined && read.startExtent !== startExtent) read = read.nextInChain;
    if (read === undefined) return this.allocator.free(extent, recordBytes);
    // The kernel may reorder a later write ahead of a read already submitted. Reusing the extent
    // now could put another value under that reader, so the read's end frees it.
    read.deferredFrees.push(extent, recordBytes);
    this.countDeferred(extent, recordBytes, 1);
  }

  /** Starts the reads that were waiting for others to end. */
  work(): void {
    this.startWaiting(this.waiting);
    this.startWaiting(this.waitingLarge);
  }

  onFinished(read: PageRead): void {
    unchain(this.chains, this.chainOf(read.startExtent), read);
    this.count--;
    if (read.isLarge) this.largeInFlightBytes -= read.bytes;
    else this.inFlightBytes -= read.bytes;
    let checkedExtent = -1;
    let isIntact = false;
    for (let reader = read.firstReader; reader !== undefined;) {
      const { nextReader } = reader;
      if (read.outcome === Outcome.OK && reader.extent !== checkedExtent) {
        checkedExtent = reader.extent;
        isIntact = read.isLarge ? this.takeLarge(read, reader) : this.takeInline(read, reader);
        if (!isIntact) this.storage.reportDamage(reader.extent);
      }
      let { outcome } = read;
      if (outcome === Outcome.OK && !(isIntact && this.isExpectedBy(reader))) {
        outcome = Outcome.DAMAGED;
        if (isIntact) this.storage.reportDamage(reader.extent);
      }
      reader.onRecord(outcome, outcome === Outcome.OK ? this.value : undefined, this.head);
      reader = nextReader;
    }
    read.firstReader = read.lastReader = undefined;
    this.runDeferredFrees(read.deferredFrees);
  }

  onReleased(read: PageRead): void {
    if (read.isLarge) this.heap.release(read.blob);
    else if (read.block === this.readArea) this.freeBuffers.push(read.at);
    else this.pool.give(read.block);
    this.spare.push(read);
  }

  private runDeferredFrees(frees: number[]): void {
    if (frees.length === 0) return;
    for (let index = 0; index < frees.length; index += 2) {
      this.countDeferred(frees[index], frees[index + 1], -1);
      // Another read of the page may still be in flight, and then takes the free over.
      this.markAsFree(frees[index], frees[index + 1]);
    }
    frees.length = 0;
  }

  private countDeferred(extent: number, recordBytes: number, sign: 1 | -1): void {
    const { allocator } = this;
    const { deferredBytes, liveBytes } = allocator.regions;
    for (let at = extent, leftBytes = recordBytes; leftBytes > 0;) {
      const partBytes = Math.min(leftBytes, allocator.roomAt(at));
      const region = allocator.regionOf(at);
      deferredBytes[region] += sign * partBytes;
      assert(deferredBytes[region] <= liveBytes[region], "an extent was freed twice under a read");
      leftBytes -= partBytes;
      at = allocator.follow(at, partBytes);
    }
  }

  /** A blind reader's guess may pass the end of a region that no record goes on from. */
  private clamp(extent: number, recordBytes: number): number {
    const { allocator } = this;
    let roomBytes = 0;
    for (let at = extent; at >= 0 && roomBytes < recordBytes;) {
      const stepBytes = allocator.roomAt(at);
      roomBytes += stepBytes;
      at = allocator.follow(at, stepBytes);
    }
    return Math.min(recordBytes, roomBytes);
  }

  private isExpectedBy(reader: RecordReader): boolean {
    const { head } = this;
    return reader.isBlind || (head.valueBytes === reader.valueBytes && head.hasKey(reader.key));
  }

  private takeInline(read: PageRead, reader: RecordReader): boolean {
    const { head } = this;
    const { block } = read;
    const at = read.at + ((reader.extent - read.startExtent) | 0);
    const end = read.at + read.bytes;
    if (!head.moveTo(block, at, end, this.allocator.formatAt(reader.extent))) return false;
    if (at + head.recordBytes > end) return false;
    this.value.setInline(block, at + head.headBytes, head.valueBytes);
    return head.isIntact(block.address + at, reader.seed);
  }

  /** Leaves a large value at the start of the read's blob, which is how those are passed. */
  private takeLarge(read: PageRead, reader: RecordReader): boolean {
    const { head, largeHead } = this;
    const skippedBytes = reader.extent - read.startExtent;
    const address = read.blob + skippedBytes;
    const readBytes = read.bytes - skippedBytes;
    const copiedBytes = Math.min(readBytes, FlashRecord.HEAD_MAX_BYTES);
    copyBytes(largeHead.address, address, copiedBytes);
    if (!head.moveTo(largeHead, 0, copiedBytes, this.allocator.formatAt(reader.extent)))
      return false;
    head.assumeValueBytes(reader.valueBytes);
    if (head.recordBytes > readBytes || !head.isIntact(address, reader.seed)) return false;
    const { headBytes, valueBytes } = head;
    const isInline = valueBytes <= ValueLimit.INLINE_MAX_BYTES;
    copyBytes(
      isInline ? largeHead.address + headBytes : read.blob,
      address + headBytes,
      valueBytes,
    );
    if (isInline) this.value.setInline(largeHead, headBytes, valueBytes);
    else this.value.setBlob(read.blob, valueBytes);
    return true;
  }

  private startWaiting(queue: PageRead[]): void {
    let started = 0;
    while (started < queue.length && this.tryStart(queue[started])) started++;
    if (started > 0) queue.splice(0, started);
  }

  /** Small and large reads each have the limit to themselves, so a large one holds up no small one. */
  private tryStart(read: PageRead): boolean {
    if (read.isLarge) {
      const { largeInFlightBytes } = this;
      const fits = largeInFlightBytes + read.bytes <= Limits.IN_FLIGHT_MAX_BYTES;
      if (!fits && largeInFlightBytes > 0) return false;
      this.largeInFlightBytes += read.bytes;
      read.blob = this.heap.allocate(read.bytes);
      this.storage.read(read, read.startExtent, read.bytes, read.blob);
      return true;
    }
    if (this.inFlightBytes >= Limits.IN_FLIGHT_MAX_BYTES) return false;
    this.inFlightBytes += read.bytes;
    const bufferAt = read.bytes <= Limits.BUFFER_BYTES ? this.freeBuffers.pop() : undefined;
    read.block = bufferAt === undefined ? this.pool.take(read.bytes) : this.readArea;
    read.at = bufferAt ?? 0;
    this.storage.read(read, read.startExtent, read.bytes, read.block.address + read.at);
    return true;
  }

  private chainOf(startExtent: number): number {
    return (startExtent / this.allocator.geometry.pageBytes) & (Limits.CHAINS - 1);
  }
}

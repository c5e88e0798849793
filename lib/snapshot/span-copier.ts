import type { FlashLog } from "../flash/flash-log";
import { RecordReader } from "../flash/record-reader";
import type { Outcome } from "../flash/transfer";
import { copy } from "../io/block";
import type { BufferPool } from "../memory/buffer-pool";
import type { Value } from "../memory/value";
import { type Item, Layout } from "../table/item";
import { newRecordBytesOf } from "../tiering/entries";
import type { EntryWriter } from "./entry-writer";

/** A span is read only while less than this is between flash and the file. */
const READ_BELOW_BYTES = 2 * 2 ** 20;

class SpanReader extends RecordReader {
  constructor(private readonly done: (reader: RecordReader, value: Value | undefined) => void) {
    super();
  }

  onRecord(_outcome: Outcome, value: Value | undefined): void {
    this.done(this, value);
  }
}

/**
 * Copies into a snapshot the values on flash that a scan would not give, each by a read of its own.
 * A flush can ask for a whole segment's at once, so they wait on flash, pinned, rather than in RAM.
 */
export class SpanCopier {
  /** What it has been asked for and has yet to hand to the file. */
  pendingBytes = 0;
  hasFailed = false;
  private readingBytes = 0;
  private readonly waiting: RecordReader[] = [];
  private isClosed = false;

  constructor(
    private readonly log: FlashLog,
    private readonly entries: EntryWriter,
    private readonly pool: BufferPool,
  ) {}

  /** The item may be freed straight afterwards. */
  add(item: Item): void {
    const reader = new SpanReader(this.onRead);
    const block = this.pool.take(item.keyBytes);
    copy(block, 0, item.block, item.at + Layout.KEY, item.keyBytes);
    reader.key.set(block, 0, item.keyBytes);
    reader.extent = item.extent;
    reader.recordBytes = newRecordBytesOf(item, this.log.formatAt(item.extent));
    reader.valueBytes = item.valueBytes;
    this.log.allocator.pinSpan(reader.extent, reader.recordBytes);
    this.pendingBytes += reader.valueBytes;
    this.waiting.push(reader);
    this.startReads();
  }

  startReads(): void {
    while (this.readingBytes + this.entries.backlogBytes < READ_BELOW_BYTES) {
      const reader = this.waiting.shift();
      if (reader === undefined) return;
      this.readingBytes += reader.valueBytes;
      this.log.read(reader);
    }
  }

  /** Reads that have started still have to end. */
  close(): void {
    this.isClosed = true;
    for (const reader of this.waiting.splice(0)) this.release(reader);
  }

  private readonly onRead = (reader: RecordReader, value: Value | undefined): void => {
    this.readingBytes -= reader.valueBytes;
    if (value === undefined) this.hasFailed = true;
    else if (!this.isClosed) this.entries.writeValue(reader.key, reader.extent, value);
    this.release(reader);
  };

  private release(reader: RecordReader): void {
    this.pendingBytes -= reader.valueBytes;
    this.log.allocator.unpinSpan(reader.extent, reader.recordBytes);
    this.pool.give(reader.key.block);
  }
}

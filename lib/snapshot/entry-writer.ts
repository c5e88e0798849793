import type { RecordTraits } from "../flash/flash-record";
import { BlobAddress } from "../memory/blobs";
import { copy } from "../io/block";
import { Value } from "../memory/value";
import type { Store } from "../shard/store";
import { ExtentUnit } from "../table/extent-unit";
import { type Item, Layout, Mark } from "../table/item";
import type { Key } from "../table/key";
import type { WholeRecord } from "../tiering/cold-owners";
import { EntryField, Form, bodyBytesOf, writeU64 } from "./entry";
import { FrameKind } from "./frame";
import { FramePacker } from "./frame-packer";
import type { FrameWriter } from "./frame-writer";
import type { ShardSummary } from "./summary";

/** Turns a shard's items and values into entries, and counts them. It is made at the moment saved. */
export class EntryWriter {
  readonly summary: ShardSummary;
  /** The size of all entries so far, values included. */
  writtenBytes = 0;
  private readonly items: FramePacker;
  private readonly values: FramePacker;
  private readonly value = new Value();

  constructor(
    private readonly writer: FrameWriter,
    private readonly store: Store,
    /** Those of a stub's marks that are saved. */
    private readonly stubMarks: number = Mark.CLIENT_MASK,
  ) {
    const { flushAtSeconds } = store.reaper;
    this.summary = { items: 0, valueBytes: 0, stubs: 0, values: 0, lastCas: store.editor.lastCas };
    if (flushAtSeconds !== Infinity) this.summary.flushAtSeconds = flushAtSeconds;
    this.items = new FramePacker(writer, FrameKind.ITEMS);
    this.values = new FramePacker(writer, FrameKind.VALUES);
  }

  /** What has been written here and has yet to reach the file. */
  get backlogBytes(): number {
    return this.writer.backlogBytes;
  }

  /** Unless it is to be a stub, the item must be resident. */
  writeItem(item: Item, isStub: boolean, bucket: number): void {
    const { items, summary, store } = this;
    const { keyBytes, valueBytes } = item;
    const form = isStub ? Form.STUB : item.isLarge ? Form.APART : Form.INLINE;
    const extent = isStub ? item.extent : 0;
    const at = this.begin(items, EntryField.ITEM_HEAD_BYTES, keyBytes, form, extent, valueBytes);
    const { block } = items;
    const { view } = block;
    const { nowSeconds } = store;
    const marks = item.marks & (isStub ? this.stubMarks : Mark.CLIENT_MASK);
    this.describe(at, item, valueBytes, marks, nowSeconds - item.idleSeconds(nowSeconds));
    view.setUint32(at + EntryField.BUCKET, bucket, true);
    view.setUint8(at + EntryField.FINGERPRINT, store.records.table.buckets.fingerprints[item.slot]);
    view.setUint8(at + EntryField.RANK, item.rank);
    const keyAt = at + EntryField.ITEM_HEAD_BYTES;
    copy(block, keyAt, item.block, item.at + Layout.KEY, keyBytes);
    if (isStub) {
      summary.stubs++;
    } else {
      item.readValue(this.value);
      this.writeBody(items, keyAt + keyBytes, this.value);
    }
  }

  /** For a snapshot: a cold item, whole, from its record. */
  writeRecord({ key, head, value }: WholeRecord, marks: number, accessedAt: number): void {
    const { items } = this;
    const headBytes = EntryField.ITEM_HEAD_BYTES;
    const at = this.begin(items, headBytes, key.sizeBytes, Form.INLINE, 0, value.sizeBytes);
    this.describe(at, head, value.sizeBytes, marks, accessedAt);
    items.block.bytes.fill(0, at + EntryField.BUCKET, at + headBytes);
    copy(items.block, at + headBytes, key.block, key.at, key.sizeBytes);
    this.writeBody(items, at + headBytes + key.sizeBytes, value);
  }

  /** The value of whichever stub has this key and this extent. */
  writeValue(key: Key, extent: number, value: Value): void {
    const { values } = this;
    const form = value.blob === BlobAddress.NONE ? Form.INLINE : Form.APART;
    const headBytes = EntryField.VALUE_HEAD_BYTES;
    const at = this.begin(values, headBytes, key.sizeBytes, form, extent, value.sizeBytes);
    copy(values.block, at + headBytes, key.block, key.at, key.sizeBytes);
    this.writeBody(values, at + headBytes + key.sizeBytes, value);
    this.summary.values++;
  }

  close(): void {
    this.items.close();
    this.values.close();
  }

  /** Writes what any item has in its head, and counts it. */
  private describe(
    at: number,
    traits: RecordTraits,
    valueBytes: number,
    marks: number,
    accessedAt: number,
  ): void {
    const { view } = this.items.block;
    view.setUint8(at + EntryField.MARKS, marks);
    view.setUint32(at + EntryField.EXPIRES_AT, traits.expiresAt, true);
    view.setInt32(at + EntryField.CAS_LOW, traits.casLow, true);
    view.setInt32(at + EntryField.CAS_HIGH, traits.casHigh, true);
    view.setUint32(at + EntryField.CLIENT_FLAGS, traits.clientFlags, true);
    view.setUint32(at + EntryField.ACCESSED_AT, accessedAt, true);
    this.summary.items++;
    this.summary.valueBytes += valueBytes;
  }

  private begin(
    packer: FramePacker,
    headBytes: number,
    keyBytes: number,
    form: Form,
    extent: number,
    valueBytes: number,
  ): number {
    const at = packer.reserve(headBytes + keyBytes + bodyBytesOf(form, valueBytes));
    const { view } = packer.block;
    const units = extent / ExtentUnit.BYTES;
    view.setUint8(at + EntryField.KEY_BYTES, keyBytes);
    view.setUint8(at + EntryField.FORM, form);
    view.setUint32(at + EntryField.EXTENT, units >>> 0, true);
    view.setUint8(at + EntryField.EXTENT + 4, Math.floor(units / 2 ** 32));
    view.setUint8(at + EntryField.MARKS, 0);
    view.setUint32(at + EntryField.VALUE_BYTES, valueBytes, true);
    this.writtenBytes += headBytes + keyBytes;
    return at;
  }

  private writeBody({ block }: FramePacker, at: number, value: Value): void {
    this.writtenBytes += value.sizeBytes;
    if (value.blob === BlobAddress.NONE) value.copyTo(block, at, value.sizeBytes);
    else writeU64(block.view, at, this.writer.writeBlob(value.blob, value.sizeBytes));
  }
}

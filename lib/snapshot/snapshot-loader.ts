import { equal } from "../io/block";
import type { Store } from "../shard/store";
import { Cursor } from "../table/directory";
import { Item, Mark } from "../table/item";
import { shardOf } from "../table/key-hasher";
import { EntryField, Form } from "./entry";
import { damageAt } from "./file-error";
import { FrameKind } from "./frame";
import { type LoadSource, Loader } from "./loader";

/** More tokens than a server makes in a millisecond. */
const TOKENS_PER_MS = 2 ** 13;
/** A year of those. Tokens must stay below 2^53, however old the file is. */
const TOKEN_LEAP_MAX = 2 ** 48;

/**
 * Takes from a snapshot the keys that are this shard's, whichever shard wrote them. The first pass
 * loads the items, a stub with its extent as its value. The second gives each stub its true value.
 * So the table is all the memory that the join needs.
 */
export class SnapshotLoader extends Loader {
  private kind = FrameKind.ITEMS;
  private stubsLeft = 0;
  private readonly item = new Item();

  constructor(store: Store, source: LoadSource) {
    super(store, source, casFloorOf(source, store.nowSeconds));
  }

  protected slice(): boolean {
    const { reader } = this;
    while (!this.mustPause) {
      if (reader.nextEntry()) {
        this.loadEntry();
      } else if (this.nextFrame()) {
        if (reader.kind === this.kind) this.loadFrame();
      } else if (this.kind === FrameKind.ITEMS) {
        this.kind = FrameKind.VALUES;
        reader.rewind();
      } else {
        if (this.stubsLeft > 0) this.removeStubs();
        return true;
      }
    }
    return false;
  }

  private loadEntry(): void {
    const { key, store } = this;
    const { shardIndex, shardCount } = store.options;
    this.entry.readKey(key);
    store.records.table.hasher.hash(key);
    if (shardOf(key, shardCount) !== shardIndex) return;
    if (this.kind === FrameKind.ITEMS) this.loadItem();
    else this.loadValue();
    store.settle();
  }

  private loadItem(): void {
    const { entry, value } = this;
    if (!this.admits()) return this.skip();
    if (this.store.records.table.find(this.key, this.item)) throw damageAt(this.reader.offsetBytes);
    if (entry.form !== Form.STUB) return void this.put(this.readValue());
    value.setInline(entry.block, entry.at + EntryField.EXTENT, EntryField.EXTENT_BYTES);
    const stub = this.put(value);
    if (stub === undefined) return;
    this.store.editor.changeMarks(stub, Mark.AWAITS_VALUE);
    this.stubsLeft++;
  }

  private loadValue(): void {
    const { entry, key, store, item: stub } = this;
    const extentAt = entry.at + EntryField.EXTENT;
    const isAwaited =
      store.records.table.find(key, stub) &&
      stub.has(Mark.AWAITS_VALUE) &&
      equal(stub.block, stub.valueAt, entry.block, extentAt, EntryField.EXTENT_BYTES);
    if (!isAwaited) return this.skip();

    const { casHigh, casLow, marks } = stub;
    const accessedAt = store.nowSeconds - stub.idleSeconds(store.nowSeconds);
    const item = store.put(key, stub, this.readValue(), stub.clientFlags | 0, stub.expiresAt);
    this.releaseValue();
    if (item === undefined) return;
    store.editor.setCas(item, casHigh, casLow);
    store.editor.noteUse(item, accessedAt, Mark.NONE);
    store.editor.changeMarks(item, marks & Mark.CLIENT_MASK);
    this.stubsLeft--;
  }

  /** Those whose value had no room, or was damaged on flash before the snapshot came to it. */
  private removeStubs(): void {
    const { store } = this;
    const { table } = store.records;
    for (let cursor = 0; cursor < Cursor.END; cursor = table.directory.cursorAfter(cursor)) {
      table.forEachInSegment(table.directory.segmentOf(cursor), this.item, (item) => {
        if (item.has(Mark.AWAITS_VALUE)) store.editor.remove(item);
      });
    }
  }
}

/** The server went on making tokens after the snapshot, and clients may still have those. */
function casFloorOf({ summary }: LoadSource, nowSeconds: number): number {
  const elapsedMs = Math.max(0, nowSeconds * 1000 - summary.savedAtMs) + 1000;
  const lastCas = Math.max(0, ...summary.shards.map((shard) => shard.lastCas));
  return lastCas + Math.min(TOKEN_LEAP_MAX, Math.ceil(elapsedMs) * TOKENS_PER_MS);
}

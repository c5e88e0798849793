import { type Value, ValueLimit } from "../memory/value";
import { Cursor } from "../table/directory";
import { GHOST_BYTES_PER_ITEM } from "../table/ghosts";
import { Item, Mark } from "../table/item";
import { shardOf } from "../table/key-hasher";
import { EntryField, Form, readExtent } from "./entry";
import { damageAt } from "./file-error";
import { FrameKind } from "./frame";
import type { Place } from "./frame-reader";
import { Loader } from "./loader";

/**
 * The value of a stand-in, which is cut from its entry. With the extent alone it takes the same RAM
 * as a stub. A large value's also has its size, which its record on flash may be unable to hold.
 */
const enum StandIn {
  EXTENT = 0,
  SHORT_BYTES = EntryField.EXTENT_BYTES,
  VALUE_BYTES = EntryField.VALUE_BYTES - EntryField.EXTENT,
  LONG_BYTES = VALUE_BYTES + 4,
}

/** Shares of the RAM that keys may have. */
const enum Round {
  /** An early round comes when this much is taken by what cannot go cold... */
  FULL_SHARE = 0.9,
  /** ...if this much of that is stand-ins. */
  MIN_SHARE = 1 / 32,
}

/**
 * Takes from a file the keys that are this shard's, whichever shard wrote them. The first pass
 * loads the items, a stub as a stand-in with its extent as its value. The second gives each
 * stand-in its true value. So the table is all the memory that the join needs.
 *
 * A stand-in cannot go cold. So where they would fill RAM, a loader that can read the values again
 * makes a round of the second pass for those that it has, and then goes on with the first.
 */
export abstract class JoiningLoader extends Loader {
  /** How many times the second pass may come early. */
  protected earlyRoundsLeft = 0;
  private isLoadingValues = false;
  /** During an early round: where the first pass goes on. */
  private resumePlace: Place | undefined = undefined;
  private standInsLeft = 0;
  /** The RAM of the records of this round's stand-ins. */
  private standInBytes = 0;
  private readonly standIn = new Item();

  /** Does a step of the second pass. Returns false if there is no more. */
  protected abstract loadValues(): boolean;

  protected slice(): boolean {
    while (!this.mustPause) {
      if (!this.isLoadingValues) {
        this.loadItems();
      } else if (!this.loadValues()) {
        if (this.resumePlace === undefined) {
          if (this.standInsLeft > 0) this.removeStandIns();
          return true;
        }
        this.reader.returnTo(this.resumePlace);
        this.resumePlace = undefined;
        this.isLoadingValues = false;
      }
    }
    return false;
  }

  /** Hashes `key`, and says whether it is this shard's. */
  protected ownsKey(): boolean {
    const { key, store } = this;
    store.records.table.hasher.hash(key);
    return shardOf(key, store.options.shardCount) === store.options.shardIndex;
  }

  /** Whether the item of `key`, which is this shard's, waits for the value at that extent. */
  protected awaits(extent: number): boolean {
    const { standIn } = this;
    return (
      this.store.records.table.find(this.key, standIn) &&
      standIn.has(Mark.AWAITS_VALUE) &&
      readExtent(standIn.view, standIn.valueAt + StandIn.EXTENT) === extent
    );
  }

  /** After `awaits`: the size of that value if it is not inline, or else 0. */
  protected get awaitedBlobBytes(): number {
    const { view, valueAt, valueBytes } = this.standIn;
    return valueBytes === StandIn.LONG_BYTES
      ? view.getUint32(valueAt + StandIn.VALUE_BYTES, true)
      : 0;
  }

  /** After `awaits`: puts the true value in the stand-in's place. */
  protected join(value: Value): void {
    const { store, standIn } = this;
    const { casHigh, casLow, marks } = standIn;
    const accessedAt = store.nowSeconds - standIn.idleSeconds(store.nowSeconds);
    const item = store.put(this.key, standIn, value, standIn.clientFlags | 0, standIn.expiresAt);
    this.releaseValue();
    if (item !== undefined) {
      store.editor.setCas(item, casHigh, casLow);
      store.editor.noteUse(item, accessedAt, Mark.NONE);
      store.editor.changeMarks(item, marks & Mark.CLIENT_MASK);
      this.standInsLeft--;
    }
    store.settle();
  }

  private loadItems(): void {
    const { reader } = this;
    if (reader.nextEntry()) {
      this.entry.readKey(this.key);
      if (!this.ownsKey()) return;
      this.loadItem();
      this.store.settle();
      if (!this.needsEarlyRound) return;
      this.earlyRoundsLeft--;
      this.resumePlace = reader.place;
      this.beginValues();
    } else if (this.nextFrame()) {
      if (reader.kind === FrameKind.ITEMS) this.loadFrame();
    } else {
      this.beginValues();
    }
  }

  private get needsEarlyRound(): boolean {
    const { cold, shedder, ram, records } = this.store;
    if (this.earlyRoundsLeft === 0 || cold === undefined || shedder?.isIndexFull === true)
      return false;
    if (this.standInBytes < Round.MIN_SHARE * ram.keyLimitBytes) return false;
    const indexBytes =
      records.table.sizeBytes + records.count * GHOST_BYTES_PER_ITEM + cold.index.sizeBytes;
    return this.standInBytes + indexBytes > Round.FULL_SHARE * ram.keyLimitBytes;
  }

  private beginValues(): void {
    this.isLoadingValues = true;
    this.standInBytes = 0;
    this.reader.rewind();
  }

  private loadItem(): void {
    const { entry, value, store } = this;
    if (!this.admits()) return this.skip();
    if (store.records.table.find(this.key, this.standIn)) throw damageAt(this.reader.offsetBytes);
    if (entry.form !== Form.STUB) return void this.put(this.readValue());
    const isLarge = entry.valueBytes > ValueLimit.INLINE_MAX_BYTES;
    const sizeBytes = isLarge ? StandIn.LONG_BYTES : StandIn.SHORT_BYTES;
    value.setInline(entry.block, entry.at + EntryField.EXTENT, sizeBytes);
    const standIn = this.put(value);
    if (standIn === undefined) return;
    store.editor.changeMarks(standIn, Mark.AWAITS_VALUE);
    this.standInsLeft++;
    this.standInBytes += store.records.costInRam(entry.keyBytes, sizeBytes);
  }

  /** Those whose value had no room, or was damaged on flash. */
  private removeStandIns(): void {
    const { store } = this;
    const { table } = store.records;
    for (let cursor = 0; cursor < Cursor.END; cursor = table.directory.cursorAfter(cursor)) {
      table.forEachInSegment(table.directory.segmentOf(cursor), this.standIn, (item) => {
        if (item.has(Mark.AWAITS_VALUE)) store.editor.remove(item);
      });
    }
  }
}

import { BlobAddress } from "../memory/blobs";
import type { Store } from "../shard/store";
import { Geometry } from "../table/buckets";
import { tableLayout } from "../table/dash-table";
import { Cursor } from "../table/directory";
import { Expiry, Item, Mark, Shape } from "../table/item";
import { Trigger } from "../tiering/entry-state";
import { Extent } from "../flash/external-allocator";
import { ColdLoader } from "./cold-loader";
import { Form } from "./entry";
import { damageAt } from "./file-error";
import { Frame, FrameKind } from "./frame";
import { type LoadSource, Loader } from "./loader";
import { RegionField } from "./region-entry";
import { SavedRegions } from "./saved-regions";
import { lastCasOf } from "./summary";

/** A shard that stops under load may be a little over its limit, and the next one mends that. */
const FIT_TOLERANCE = 1.05;
/** How far ahead of its share of RAM a load that does not fit may get. */
const HEAD_START = 0.05;

/**
 * Takes this shard's frames from a state. If they fit its RAM and the table is laid out as it was,
 * it is rebuilt slot for slot, which needs no hashing and keeps each item's standing. If not, the
 * items are stored one by one, spilling to flash or giving way like any others.
 */
export class StateLoader extends Loader {
  private readonly fits: boolean;
  private readonly keepsSlots: boolean;
  private readonly savedItems: number;
  private readonly regions: SavedRegions | undefined;
  private readonly coldLoader: ColdLoader | undefined;
  /** In the order of their hashes. */
  private readonly segments: number[] = [];
  private cursor = 0;
  private itemsSeen = 0;
  private readonly item = new Item();

  /** `fileIndices` has the index of each saved flash file among the shard's, if it can be used. */
  constructor(store: Store, source: LoadSource, fileIndices: readonly number[]) {
    super(store, source, lastCasOf(source.summary));
    const saved = source.summary.shards[store.options.shardIndex];
    this.fits = (saved.ramBytes ?? Infinity) <= store.ram.limitBytes * FIT_TOLERANCE;
    this.keepsSlots = this.fits && saved.tableLayout === tableLayout();
    this.savedItems = saved.items - (saved.cold?.items ?? 0);
    const { tier, cold } = store;
    const regions = (this.regions = tier && new SavedRegions(tier.log.allocator, fileIndices));
    if (!regions || !cold || saved.cold?.tagBits !== cold.index.tagBits) return;
    this.coldLoader = new ColdLoader({
      store,
      cold,
      saved: saved.cold,
      regions,
      fits: this.fits,
      isFlushed: this.flushAtSeconds <= store.nowSeconds,
      hasClockStepped: this.entry.clockStepSeconds !== 0,
    });
  }

  /** A table that is rebuilt gets no turn until it is whole: it would merge its empty segments. */
  protected slice(): boolean {
    const { reader, store } = this;
    while (this.keepsSlots || !this.mustPause) {
      if (reader.kind === FrameKind.ITEMS && reader.nextEntry()) {
        if (this.itemsSeen++ === 0) this.regions?.link();
        if (this.keepsSlots) this.placeItems();
        else this.storeItem();
      } else if (!this.nextFrame()) {
        if (this.itemsSeen === 0) this.regions?.link();
        this.regions?.seal();
        this.expired += this.coldLoader?.expired ?? 0;
        return true;
      } else if (reader.shard === store.options.shardIndex && reader.kind !== FrameKind.BLOB) {
        this.loadFrame();
        if (reader.kind === FrameKind.SEGMENTS && this.keepsSlots) this.makeSegments();
        if (reader.kind === FrameKind.REGIONS) this.takeRegions();
        if (reader.kind === FrameKind.COLD) this.coldLoader?.loadFrame(reader);
      }
    }
    return false;
  }

  private makeSegments(): void {
    const { reader } = this;
    const { table } = this.store.records;
    const { directory } = table;
    for (const depth of reader.block.bytes.subarray(
      Frame.PAYLOAD,
      Frame.PAYLOAD + reader.payloadBytes,
    )) {
      const segment = directory.segmentOf(this.cursor);
      while (directory.depthOf(segment) < depth) if (!table.split(segment)) break;
      if (this.cursor === Cursor.END || directory.depthOf(segment) !== depth) {
        throw damageAt(reader.offsetBytes);
      }
      this.segments.push(segment);
      this.cursor = directory.cursorAfter(this.cursor);
    }
  }

  private takeRegions(): void {
    const { block, payloadBytes } = this.reader;
    for (let at = 0; at + RegionField.SIZE_BYTES <= payloadBytes; at += RegionField.SIZE_BYTES) {
      this.regions?.add(block.view, Frame.PAYLOAD + at);
    }
  }

  /** The rest of a frame. In a loop of its own, so that V8 compiles it once and alone. */
  private placeItems(): void {
    do this.placeItem();
    while (this.reader.nextEntry());
  }

  private placeItem(): void {
    const { entry, item, store } = this;
    const { buckets } = store.records.table;
    if (!this.admits()) return this.skip();
    const savedBucket = entry.bucket;
    const ordinal = (savedBucket / Geometry.BUCKETS) | 0;
    if (ordinal >= this.segments.length) throw damageAt(this.reader.offsetBytes);
    const bucket = savedBucket + (this.segments[ordinal] - ordinal) * Geometry.BUCKETS;
    if (buckets.isFull(bucket)) throw damageAt(this.reader.offsetBytes);
    entry.readKey(this.key);
    if (entry.form !== Form.STUB) this.createResident();
    else if (!this.createStub()) return;
    item.rank = entry.rank;
    store.policy.restore(bucket, entry.fingerprint, item);
    this.describeSaved(item);
  }

  /** A stub is clean if it was, and has been given just what it had. */
  private describeSaved(item: Item): void {
    const { entry } = this;
    const { editor } = this.store;
    this.describe(item);
    editor.setExpiry(item, entry.expiresAt);
    const hasSameCas = item.casLow === entry.casLow && item.casHigh === entry.casHigh;
    const hasSameExpiry = entry.clockStepSeconds === 0 || entry.expiresAt === Expiry.NEVER;
    if ((entry.marks & Mark.DIRTY) === 0 && hasSameCas && hasSameExpiry) editor.markClean(item);
  }

  private storeItem(): void {
    const { entry, key, item, store } = this;
    if (!this.admits() || this.isAheadOfShare) return this.skip();
    entry.readKey(key);
    store.records.table.hasher.hash(key);
    if (entry.form !== Form.STUB) {
      this.put(this.readValue());
    } else if (this.createStub()) {
      store.policy.insert(key, item, store.keeper.pressureFrom(item));
      this.describeSaved(item);
    }
    store.settle();
  }

  /**
   * Items come in the order of their hashes. If the first took all the RAM, the table would never
   * again have room to grow for the keys that hash after them. Keys that go cold make that room.
   */
  private get isAheadOfShare(): boolean {
    if (this.fits || this.store.shedder?.canShed === true) return false;
    const { ram, tier } = this.store;
    const share = HEAD_START + (1 - HEAD_START) * (this.itemsSeen / this.savedItems);
    return ram.usedBytes - (tier?.sheddableBytes ?? 0) > share * ram.limitBytes;
  }

  /** Its value goes to flash when RAM is short. */
  private createResident(): void {
    const { entry, item } = this;
    const { records, tier } = this.store;
    const isTiered = tier !== undefined && tier.takes(entry.valueBytes);
    const shape = Shape.RESIDENT | (isTiered ? Shape.TIERED : 0);
    records.create(item, this.key, shape, entry.clientFlags, this.readValue());
    this.releaseValue();
    if (isTiered) tier.entries.move(item, Trigger.KEEP);
  }

  /** Returns false if its value is no longer there. */
  private createStub(): boolean {
    const { entry, item, value, regions } = this;
    const { records, tier } = this.store;
    if (tier === undefined || regions === undefined) return false;
    const { valueBytes } = entry;
    const extent = regions.extentFor(
      entry.extent,
      entry.keyBytes,
      valueBytes,
      entry.clientFlags !== 0,
    );
    if (extent === Extent.NONE) return false;
    value.setBlob(BlobAddress.NONE, valueBytes);
    records.create(item, this.key, Shape.TIERED, entry.clientFlags, value);
    item.extent = extent;
    tier.entries.move(item, Trigger.ADOPT);
    return true;
  }
}

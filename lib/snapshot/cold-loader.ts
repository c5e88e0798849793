import { Extent } from "../flash/external-allocator";
import { FlashRecord } from "../flash/flash-record";
import type { ColdKeys } from "../shard/cold/cold-keys";
import { nominalItemBytes } from "../shard/commands/item-size";
import type { Store } from "../shard/store";
import { ColdEntry } from "../table/cold/cold-entry";
import { ExtentUnit } from "../table/extent-unit";
import { Expiry } from "../table/item";
import { BucketField, type SavedBucket, forEachSavedBucket } from "./cold-frames";
import { damageAt } from "./file-error";
import type { FrameReader } from "./frame-reader";
import type { SavedRegions } from "./saved-regions";
import type { ColdSummary } from "./summary";

/** A record's size is rounded up, so an item that was just within -I may seem to be over it. */
const ROUNDING_MAX_BYTES = ExtentUnit.BYTES - 1;

export interface ColdLoadParts {
  store: Store;
  cold: ColdKeys;
  saved: ColdSummary;
  regions: SavedRegions;
  /** True if the shard has as much RAM as the state needs. */
  fits: boolean;
  /** True if a delayed flush_all has come due since the save. */
  isFlushed: boolean;
  /** True if the calendar has been set back since the save. */
  hasClockStepped: boolean;
}

/** Puts a state's cold index back, bucket for bucket, with no key hashed and no record read. */
export class ColdLoader {
  /** What it has left out because that had expired or was flushed. */
  expired = 0;
  /** If the index does not fit, the entries of this share of the regions, the oldest, are left out. */
  private readonly droppedShare: number;
  private readonly entry = new ColdEntry();

  constructor(private readonly parts: ColdLoadParts) {
    const maxBytes = parts.store.ram.coldIndexMaxBytes;
    this.droppedShare = parts.fits ? 0 : Math.max(0, 1 - maxBytes / parts.saved.ramBytes);
  }

  /** For a COLD frame that the reader has loaded. */
  loadFrame(reader: FrameReader): void {
    const { cold, saved } = this.parts;
    if (cold.index.bucketCount === 0) cold.open(saved.bucketCount);
    forEachSavedBucket(reader, saved.bucketCount, (bucket) => {
      if (cold.index.countIn(bucket.number) > 0) throw damageAt(reader.offsetBytes);
      this.loadBucket(bucket);
    });
  }

  /** Closes up the entries that stay, where they lie in the frame, and hands them over together. */
  private loadBucket(bucket: SavedBucket): void {
    const { entry } = this;
    const { block } = bucket;
    const firstAt = bucket.at + BucketField.ENTRIES;
    let keptCount = 0;
    for (let index = 0; index < bucket.count; index++) {
      bucket.load(index, entry);
      const extent = this.extentFor(entry, bucket.expiryOf(entry));
      if (extent === Extent.NONE) continue;
      entry.extent = extent;
      entry.moveDown(index - keptCount++);
    }
    this.parts.cold.restoreBucket(bucket.number, bucket.baseSeconds, block, firstAt, keptCount);
  }

  /** Where the entry's record is now, or NONE if the item is to be left out. */
  private extentFor(entry: ColdEntry, expiresAt: number): number {
    const { store, regions, isFlushed, hasClockStepped } = this.parts;
    if (isFlushed || (expiresAt !== Expiry.NEVER && expiresAt <= store.nowSeconds)) {
      this.expired++;
      return Extent.NONE;
    }
    // Its record has its expiry by the old calendar, by which it would now outlive its time.
    if (hasClockStepped && expiresAt !== Expiry.NEVER) return Extent.NONE;
    const itemBytes = nominalItemBytes(0, entry.recordBytes - FlashRecord.FIXED_BYTES, 0);
    if (itemBytes - ROUNDING_MAX_BYTES > store.options.maxItemBytes) return Extent.NONE;
    const extent = regions.translate(entry.extent);
    if (extent === Extent.NONE || this.droppedShare === 0) return extent;
    return regions.ageRankOf(extent) < this.droppedShare ? Extent.NONE : extent;
  }
}

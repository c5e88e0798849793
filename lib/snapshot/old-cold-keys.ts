/** The cold indexes of a run with another number of shards, which say which old records are live. */

import { Block, memory } from "../io/block";
import { BucketLimit } from "../table/cold/cold-buckets";
import { ColdEntry, ColdLayout } from "../table/cold/cold-entry";
import { bucketOf, tagOf } from "../table/cold/cold-index";
import { Key } from "../table/key";
import { KeyHasher } from "../table/key-hasher";
import { BucketField, SavedBucket, forEachSavedBucket } from "./cold-frames";
import { FileError } from "./file-error";
import { type FrameReader, readFully } from "./frame-reader";
import type { SavedFile } from "./saved-file";
import type { ColdSummary } from "./summary";

/** Where a bucket lies in the state: its offset, times this, plus its size. It is 0 if it is empty. */
const SIZE_RANGE = 2 ** 15;
export const PLACE_BYTES = 8;
const BUCKET_MAX_BYTES = BucketField.ENTRIES + BucketLimit.ENTRIES_MAX * ColdLayout.BYTES;

/** One old shard's index. */
export interface OldIndex extends ColdSummary {
  /** Of the places of its buckets, as doubles. */
  placesAddress: number;
}

export function placesOf({ placesAddress, bucketCount }: OldIndex): DataView {
  return new Block(placesAddress, bucketCount * PLACE_BYTES).view;
}

/** Notes the places of the buckets in a COLD frame that the reader has loaded. */
export function notePlaces(reader: FrameReader, index: OldIndex): void {
  const places = placesOf(index);
  forEachSavedBucket(reader, index.bucketCount, ({ number, at, sizeBytes }) => {
    places.setFloat64(
      number * PLACE_BYTES,
      (reader.offsetBytes + at) * SIZE_RANGE + sizeBytes,
      true,
    );
  });
}

/**
 * Looks old records up in the state file itself, through the page cache. A copy of the indexes in
 * RAM would take what the new ones need.
 */
export class OldColdKeys {
  /** What `find` found. */
  readonly entry = new ColdEntry();
  readonly bucket = new SavedBucket();
  private readonly places = new Map<OldIndex, DataView>();
  private readonly hasher: KeyHasher;
  private readonly key = new Key();
  private readonly block = new Block(memory.map(BUCKET_MAX_BYTES, false), BUCKET_MAX_BYTES);

  constructor(private readonly file: SavedFile) {
    const [seed0, seed1] = file.summary.hashSeed ?? [0, 0];
    this.hasher = new KeyHasher(seed0, seed1);
  }

  /** Whether a cold item owned the record that has this key, at this extent of the index's log. */
  find(index: OldIndex, { block, at, sizeBytes }: Key, extent: number): boolean {
    const { key, bucket, entry } = this;
    key.set(block, at, sizeBytes);
    this.hasher.hash(key);
    if (!this.readBucket(index, bucketOf(key, index.bucketCount))) return false;
    const tag = tagOf(key, index.tagBits);
    for (let place = 0; place < bucket.count; place++) {
      bucket.load(place, entry);
      if (entry.tag >= tag) return entry.tag === tag && entry.extent === extent;
    }
    return false;
  }

  close(): void {
    memory.unmap(this.block.address, this.block.sizeBytes);
  }

  /** Returns false if it is empty. */
  private readBucket(index: OldIndex, number: number): boolean {
    const places = this.places.get(index) ?? placesOf(index);
    this.places.set(index, places);
    const place = places.getFloat64(number * PLACE_BYTES, true);
    if (place === 0) return false;
    const sizeBytes = place % SIZE_RANGE;
    const offsetBytes = (place - sizeBytes) / SIZE_RANGE;
    if (readFully(this.file.fd, this.block, offsetBytes, sizeBytes) < sizeBytes) {
      throw new FileError("it is cut short");
    }
    this.bucket.moveTo(this.block, 0);
    return true;
  }
}

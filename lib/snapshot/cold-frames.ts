/** The cold index in a saved state: COLD frames, which hold its buckets as they lie in RAM. */

import { type Block, NO_BLOCK, copy } from "../io/block";
import { BucketLimit } from "../table/cold/cold-buckets";
import { ColdEntry, ColdLayout } from "../table/cold/cold-entry";
import type { ColdIndex } from "../table/cold/cold-index";
import { secondsOf } from "../table/cold/rough-expiry";
import { damageAt } from "./file-error";
import { Frame } from "./frame";
import type { FramePacker } from "./frame-packer";
import type { FrameReader } from "./frame-reader";

/** A bucket that is not empty. Fields are byte offsets. */
export const enum BucketField {
  NUMBER = 0, //       u32
  BASE_SECONDS = 4, // u32, which the expiries of its entries count from
  COUNT = 8, //        u16
  ENTRIES = 10,
}

const scratch = new ColdEntry();

/** Returns the bytes that it has added. */
export function writeColdBucket(packer: FramePacker, index: ColdIndex, bucket: number): number {
  const count = index.countIn(bucket);
  if (count === 0) return 0;
  index.load(bucket, 0, scratch);
  const entriesBytes = count * ColdLayout.BYTES;
  const at = packer.reserve(BucketField.ENTRIES + entriesBytes);
  const { block } = packer;
  block.view.setUint32(at + BucketField.NUMBER, bucket, true);
  block.view.setUint32(at + BucketField.BASE_SECONDS, index.baseOf(bucket), true);
  block.view.setUint16(at + BucketField.COUNT, count, true);
  copy(block, at + BucketField.ENTRIES, scratch.block, scratch.at, entriesBytes);
  return BucketField.ENTRIES + entriesBytes;
}

/** A window on one saved bucket after another. */
export class SavedBucket {
  block: Block = NO_BLOCK;
  at = 0;
  number = 0;
  baseSeconds = 0;
  count = 0;

  get sizeBytes(): number {
    return BucketField.ENTRIES + this.count * ColdLayout.BYTES;
  }

  moveTo(block: Block, at: number): void {
    this.block = block;
    this.at = at;
    this.number = block.view.getUint32(at + BucketField.NUMBER, true);
    this.baseSeconds = block.view.getUint32(at + BucketField.BASE_SECONDS, true);
    this.count = block.view.getUint16(at + BucketField.COUNT, true);
  }

  load(index: number, entry: ColdEntry): void {
    entry.block = this.block;
    entry.bucket = this.number;
    entry.index = index;
    entry.at = this.at + BucketField.ENTRIES + index * ColdLayout.BYTES;
  }

  /** In Unix seconds, or an Expiry. */
  expiryOf(entry: ColdEntry): number {
    return secondsOf(entry.roughExpiry, this.baseSeconds);
  }
}

/** Goes through the COLD frame that a reader has loaded. Throws a FileError. */
export function forEachSavedBucket(
  reader: FrameReader,
  bucketCount: number,
  visit: (bucket: SavedBucket) => void,
): void {
  const bucket = new SavedBucket();
  const end = Frame.PAYLOAD + reader.payloadBytes;
  for (let at: number = Frame.PAYLOAD; at < end; at += bucket.sizeBytes) {
    if (at + BucketField.ENTRIES > end) throw damageAt(reader.offsetBytes);
    bucket.moveTo(reader.block, at);
    const isSound = bucket.number < bucketCount && bucket.count <= BucketLimit.ENTRIES_MAX;
    if (!isSound || at + bucket.sizeBytes > end) throw damageAt(reader.offsetBytes);
    visit(bucket);
  }
}

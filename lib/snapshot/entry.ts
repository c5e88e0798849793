import { type Block, NO_BLOCK } from "../io/block";
import { ExtentUnit } from "../table/extent-unit";
import { Expiry } from "../table/item";
import type { Key } from "../table/key";

/**
 * One entry of an ITEMS or a VALUES frame. Fields are byte offsets. The key follows the head, and
 * after that comes what its Form says.
 */
export const enum EntryField {
  KEY_BYTES = 0, //     u8
  FORM = 1, //          u8
  EXTENT = 2, //        u40, in units of 4 bytes; with the key, it joins a value to its stub
  MARKS = 7, //         u8: 1 fetched, 2 stale, 4 won, 8 binary key; in a state, 128 dirty
  VALUE_BYTES = 8, //   u32
  VALUE_HEAD_BYTES = 12,

  EXPIRES_AT = 12, //   u32, Unix seconds; 0 is never
  CAS_LOW = 16, //      u32
  CAS_HIGH = 20, //     u32
  CLIENT_FLAGS = 24, // u32
  ACCESSED_AT = 28, //  u32, Unix seconds
  BUCKET = 32, //       u32; in a state, counted through the segments in the order of their hashes
  FINGERPRINT = 36, //  u8
  RANK = 37, //         u8
  ITEM_HEAD_BYTES = 38,

  EXTENT_BYTES = 5,
  BLOB_OFFSET_BYTES = 8,
}

export const enum Form {
  /** The value follows the key. */
  INLINE = 0,
  /** The offset of the BLOB frame that is the value follows the key, as a u64. */
  APART = 1,
  /** Nothing follows: the value was on flash. */
  STUB = 2,
}

export function bodyBytesOf(form: Form, valueBytes: number): number {
  if (form === Form.STUB) return 0;
  return form === Form.INLINE ? valueBytes : EntryField.BLOB_OFFSET_BYTES;
}

export function readU64(view: DataView, at: number): number {
  return view.getUint32(at, true) + view.getUint32(at + 4, true) * 2 ** 32;
}

export function readExtent(view: DataView, at: number): number {
  return (view.getUint32(at, true) + view.getUint8(at + 4) * 2 ** 32) * ExtentUnit.BYTES;
}

export function writeU64(view: DataView, at: number, value: number): void {
  view.setUint32(at, value >>> 0, true);
  view.setUint32(at + 4, Math.floor(value / 2 ** 32), true);
}

/** A saved expiry, on a calendar that has been set back since. */
export function stepBack(expiresAt: number, clockStepSeconds: number): number {
  if (expiresAt === Expiry.NEVER) return expiresAt;
  return Math.max(Expiry.LONG_AGO, expiresAt - clockStepSeconds);
}

/** A window on one entry after another. */
export class Entry {
  block: Block = NO_BLOCK;
  view: DataView = NO_BLOCK.view;
  at = 0;
  headBytes = 0;
  /** Taken off each time, to put it on a calendar that has been set back since. */
  clockStepSeconds = 0;
  // What every user wants is decoded once, by `moveTo`.
  keyBytes = 0;
  form = Form.INLINE;
  /** Negative if it is absurd. */
  valueBytes = 0;
  bodyAt = 0;

  /** The head must lie within the block. Returns where the entry ends. */
  moveTo(at: number): number {
    const { view } = this;
    this.at = at;
    this.keyBytes = view.getUint8(at + EntryField.KEY_BYTES);
    this.form = view.getUint8(at + EntryField.FORM);
    this.valueBytes = view.getInt32(at + EntryField.VALUE_BYTES, true);
    this.bodyAt = at + this.headBytes + this.keyBytes;
    return this.bodyAt + bodyBytesOf(this.form, this.valueBytes);
  }

  /** Points `key` at this entry's key, without its hash. */
  readKey(key: Key): void {
    key.set(this.block, this.at + this.headBytes, this.keyBytes);
  }

  get extent(): number {
    return readExtent(this.view, this.at + EntryField.EXTENT);
  }

  get blobOffsetBytes(): number {
    return readU64(this.view, this.bodyAt);
  }

  // The rest are only for an item.

  get marks(): number {
    return this.view.getUint8(this.at + EntryField.MARKS);
  }

  get expiresAt(): number {
    const saved = this.view.getUint32(this.at + EntryField.EXPIRES_AT, true);
    return stepBack(saved, this.clockStepSeconds);
  }

  isExpired(nowSeconds: number): boolean {
    const { expiresAt } = this;
    return expiresAt !== Expiry.NEVER && expiresAt <= nowSeconds;
  }

  get casLow(): number {
    return this.view.getInt32(this.at + EntryField.CAS_LOW, true);
  }

  get casHigh(): number {
    return this.view.getInt32(this.at + EntryField.CAS_HIGH, true);
  }

  get clientFlags(): number {
    return this.view.getInt32(this.at + EntryField.CLIENT_FLAGS, true);
  }

  /** As a signed integer. */
  get accessedAt(): number {
    return (this.view.getInt32(this.at + EntryField.ACCESSED_AT, true) - this.clockStepSeconds) | 0;
  }

  get bucket(): number {
    return this.view.getUint32(this.at + EntryField.BUCKET, true);
  }

  get fingerprint(): number {
    return this.view.getUint8(this.at + EntryField.FINGERPRINT);
  }

  get rank(): number {
    return this.view.getUint8(this.at + EntryField.RANK);
  }
}

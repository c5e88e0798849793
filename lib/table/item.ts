import { type Block, NO_BLOCK } from "../io/block";
import { type Value, ValueLimit } from "../memory/value";
import { ExtentUnit } from "./extent-unit";
import type { Key } from "./key";

/**
 * An item's record in RAM. Fields are byte offsets. After the key come, where they apply:
 *
 *   client flags (4)   if they are not 0
 *   extent (5)         if the value may go to flash
 *   list links (8)     if it may go to flash and is in RAM
 *   the value, or its blob's address (8), if it is in RAM
 *
 * So a value on flash with a 20-byte key leaves 48 bytes behind.
 */
export const enum Layout {
  KEY_BYTES = 0, //    u8, never 0, which marks a free chunk
  SHAPE = 1, //        u8, Shape bits and the tiering state
  MARKS = 2, //        u8, Mark bits
  RANK = 3, //         u8, for the eviction policy
  EXPIRES_AT = 4, //   u32, Unix seconds; 0 is never
  CAS_LOW = 8, //      u32
  CAS_HIGH = 12, //    u32
  VALUE_BYTES = 16, // u32
  ACCESSED_AT = 20, // u24, the low bits of Unix seconds: idle times wrap after 194 days
  KEY = 23,

  CLIENT_FLAGS_BYTES = 4,
  EXTENT_BYTES = 5,
  LINKS_BYTES = 8,
  BLOB_ADDRESS_BYTES = 8,
}

export const enum Shape {
  /** The tiering state. It, and RESIDENT, change only by a move of the tier's state machine. */
  STATE_MASK = 15,
  CLIENT_FLAGS = 16,
  TIERED = 32,
  RESIDENT = 64,
  /** A snapshot has had its bucket, and left this item for later. It means nothing otherwise. */
  UNSAVED = 128,
}

export const enum Mark {
  NONE = 0,
  FETCHED = 1,
  /** The meta protocol's states. */
  STALE = 2,
  WON = 4,
  BINARY_KEY = 8,
  /** Those above, which clients can see and snapshots save. */
  CLIENT_MASK = 15,
  /** Warm, and not read since the cooler last let it stay. This and the next are the tier's. */
  REPRIEVED = 16,
  READ_SINCE_STASH = 32,
  TIER_MASK = REPRIEVED | READ_SINCE_STASH,
  /** While a snapshot is being restored: a stand-in, whose true value comes later in the file. */
  AWAITS_VALUE = 64,
  /** Its token, expiry or marks have changed since its record on flash, if any, was made. */
  DIRTY = 128,
}

export const enum Expiry {
  NEVER = 0,
  LONG_AGO = 1,
}

export const enum Ref {
  NONE = 0,
}

const ACCESS_TIME_MASK = 0xffffff;

export function recordBytes(keyBytes: number, shape: number, valueBytes: number): number {
  let bytes = Layout.KEY + keyBytes;
  if (shape & Shape.CLIENT_FLAGS) bytes += Layout.CLIENT_FLAGS_BYTES;
  if (shape & Shape.TIERED) bytes += Layout.EXTENT_BYTES;
  if (!(shape & Shape.RESIDENT)) return bytes;
  if (shape & Shape.TIERED) bytes += Layout.LINKS_BYTES;
  return (
    bytes + (valueBytes > ValueLimit.INLINE_MAX_BYTES ? Layout.BLOB_ADDRESS_BYTES : valueBytes)
  );
}

/**
 * A window on one record, which its user points at one item after another. Records move and
 * slots shift, so it is valid only until the table next changes by other hands.
 */
export class Item {
  ref: number = Ref.NONE;
  /** Its place in the table, if it was found through the table. */
  slot = 0;
  block: Block = NO_BLOCK;
  view: DataView = NO_BLOCK.view;
  at = 0;

  get keyBytes(): number {
    return this.view.getUint8(this.at + Layout.KEY_BYTES);
  }

  /** Points `key` at this record's key, without its hash. */
  readKey(key: Key): void {
    key.set(this.block, this.at + Layout.KEY, this.keyBytes);
  }

  get shape(): number {
    return this.view.getUint8(this.at + Layout.SHAPE);
  }
  set shape(shape: number) {
    this.view.setUint8(this.at + Layout.SHAPE, shape);
  }

  get isTiered(): boolean {
    return (this.shape & Shape.TIERED) !== 0;
  }

  /** False if the value is only on flash. */
  get isResident(): boolean {
    return (this.shape & Shape.RESIDENT) !== 0;
  }

  get marks(): number {
    return this.view.getUint8(this.at + Layout.MARKS);
  }
  set marks(marks: number) {
    this.view.setUint8(this.at + Layout.MARKS, marks);
  }

  has(mark: Mark): boolean {
    return (this.marks & mark) !== 0;
  }

  get rank(): number {
    return this.view.getUint8(this.at + Layout.RANK);
  }
  set rank(rank: number) {
    this.view.setUint8(this.at + Layout.RANK, rank);
  }

  get expiresAt(): number {
    return this.view.getUint32(this.at + Layout.EXPIRES_AT, true);
  }
  set expiresAt(seconds: number) {
    this.view.setUint32(this.at + Layout.EXPIRES_AT, seconds, true);
  }

  isExpired(nowSeconds: number): boolean {
    const { expiresAt } = this;
    return expiresAt !== Expiry.NEVER && expiresAt <= nowSeconds;
  }

  /** The CAS token's halves are signed 32-bit integers. */
  get casLow(): number {
    return this.view.getInt32(this.at + Layout.CAS_LOW, true);
  }
  get casHigh(): number {
    return this.view.getInt32(this.at + Layout.CAS_HIGH, true);
  }
  setCas(high: number, low: number): void {
    this.view.setInt32(this.at + Layout.CAS_LOW, low, true);
    this.view.setInt32(this.at + Layout.CAS_HIGH, high, true);
  }

  get valueBytes(): number {
    return this.view.getInt32(this.at + Layout.VALUE_BYTES, true);
  }

  get isLarge(): boolean {
    return this.valueBytes > ValueLimit.INLINE_MAX_BYTES;
  }

  idleSeconds(nowSeconds: number): number {
    const accessedAt = this.view.getInt32(this.at + Layout.ACCESSED_AT, true);
    return (nowSeconds - accessedAt) & ACCESS_TIME_MASK;
  }

  setAccessedAt(seconds: number): void {
    this.view.setUint16(this.at + Layout.ACCESSED_AT, seconds, true);
    this.view.setUint8(this.at + Layout.ACCESSED_AT + 2, seconds >>> 16);
  }

  get clientFlags(): number {
    if (!(this.shape & Shape.CLIENT_FLAGS)) return 0;
    return this.view.getUint32(this.at + Layout.KEY + this.keyBytes, true);
  }

  /** Where the value is, or is being written, in the shard's flash. */
  get extent(): number {
    const at = this.extentAt;
    const units = this.view.getUint32(at, true) + this.view.getUint8(at + 4) * 2 ** 32;
    return units * ExtentUnit.BYTES;
  }
  set extent(extent: number) {
    const at = this.extentAt;
    const units = extent / ExtentUnit.BYTES;
    this.view.setUint32(at, units >>> 0, true);
    this.view.setUint8(at + 4, Math.floor(units / 2 ** 32));
  }

  get older(): number {
    return this.view.getInt32(this.extentAt + Layout.EXTENT_BYTES, true);
  }
  set older(ref: number) {
    this.view.setInt32(this.extentAt + Layout.EXTENT_BYTES, ref, true);
  }

  get newer(): number {
    return this.view.getInt32(this.extentAt + Layout.EXTENT_BYTES + 4, true);
  }
  set newer(ref: number) {
    this.view.setInt32(this.extentAt + Layout.EXTENT_BYTES + 4, ref, true);
  }

  /** Only for a large, resident value. */
  get blob(): number {
    return this.view.getFloat64(this.valueAt, true);
  }
  set blob(blob: number) {
    this.view.setFloat64(this.valueAt, blob, true);
  }

  /** Points `value` at this item's, which must be resident. */
  readValue(value: Value): void {
    if (this.isLarge) value.setBlob(this.blob, this.valueBytes);
    else value.setInline(this.block, this.valueAt, this.valueBytes);
  }

  get valueAt(): number {
    return this.extentAt + (this.isTiered ? Layout.EXTENT_BYTES + Layout.LINKS_BYTES : 0);
  }

  /** The size of the part that stays in RAM when the value leaves. */
  get stubBytes(): number {
    return this.extentAt - this.at + Layout.EXTENT_BYTES;
  }

  /** Writes the fixed fields of a new record, whose key is copied separately. */
  initialize(keyBytes: number, shape: number, valueBytes: number, clientFlags: number): void {
    const { view, at } = this;
    view.setInt32(at + Layout.KEY_BYTES, keyBytes | (shape << 8), true);
    view.setInt32(at + Layout.EXPIRES_AT, Expiry.NEVER, true);
    this.setCas(0, 0);
    view.setInt32(at + Layout.VALUE_BYTES, valueBytes, true);
    if (shape & Shape.CLIENT_FLAGS) view.setUint32(at + Layout.KEY + keyBytes, clientFlags, true);
  }

  private get extentAt(): number {
    const flagsBytes = this.shape & Shape.CLIENT_FLAGS ? Layout.CLIENT_FLAGS_BYTES : 0;
    return this.at + Layout.KEY + this.keyBytes + flagsBytes;
  }
}

import { type Block, NO_BLOCK, copy, equal } from "../io/block";
import { appendChecked, crc32c } from "../io/quick-calls";
import type { Value } from "../memory/value";
import { ExtentUnit } from "../table/extent-unit";
import { type Key, KeyLimit } from "../table/key";

/** How the records of a region are laid out. States store these numbers. */
export const enum RecordFormat {
  /** Format version 1: a key and a value, with no traits. Such records are only ever read. */
  BARE = 0,
  FULL = 1,
}

/**
 * A FULL record. Fields are byte offsets. After the fixed part come, where they apply:
 *
 *   client flags (4)        if they are not 0
 *   the value's size (4)    if SHORT_VALUE_BYTES cannot hold it
 *   the key, and the value
 *
 * Only what never changes in an item decides the size of its record, so RAM need not store that.
 *
 * The checksum starts from a seed that differs for each place and each reuse of it. So neither an
 * old record left by a lost write nor a good one written to the wrong place can vouch for itself.
 */
export const enum FlashRecord {
  KEY_BYTES = 0, //         u8; 0 means padding, up to the next page
  FORM = 1, //              u8, Form bits
  SHORT_VALUE_BYTES = 2, // u16
  CHECKSUM = 4, //          CRC32C of all that follows, with the word before it mixed into the seed
  CHECKED = 8,
  EXPIRES_AT = 8, //        u32
  CAS_LOW = 12, //          u32
  CAS_HIGH = 16, //         u32
  FIXED_BYTES = 20,

  OPTION_BYTES = 4,
  SHORT_VALUE_MAX_BYTES = 0xffff,
  /** Of all that comes before the value. */
  HEAD_MAX_BYTES = FIXED_BYTES + 2 * OPTION_BYTES + KeyLimit.MAX_BYTES,
}

const enum Form {
  MARKS_MASK = 15,
  CLIENT_FLAGS = 16,
  LONG_VALUE = 32,
  ALL = 63,
}

/** A BARE record has a u24 after its key's size: that of the value, or this if it is larger. */
const BARE_VALUE_MAX_BYTES = 0xffffff;
/** No -I is larger. It keeps the sums of sizes within 31 bits, whatever bytes are taken for a head. */
const LONG_VALUE_MAX_BYTES = 2 ** 30;

/** What a record keeps of its item besides the key and the value. The log gives it no meaning. */
export interface RecordTraits {
  /** Only the low four bits are kept. */
  readonly marks: number;
  readonly expiresAt: number;
  readonly casLow: number;
  readonly casHigh: number;
  readonly clientFlags: number;
}

export function flashRecordBytes(
  keyBytes: number,
  valueBytes: number,
  hasClientFlags: boolean,
  format = RecordFormat.FULL,
): number {
  const keyAt =
    format === RecordFormat.BARE ? FlashRecord.CHECKED : keyAtFor(valueBytes, hasClientFlags);
  return aligned(keyAt + keyBytes + valueBytes);
}

/** A window on the head of one record after another. A BARE record's traits are meaningless. */
export class RecordHead implements RecordTraits {
  block: Block = NO_BLOCK;
  at = 0;
  format = RecordFormat.FULL;
  keyBytes = 0;
  valueBytes = 0;
  /** Of all that comes before the value, the key included. */
  headBytes = 0;
  recordBytes = 0;

  /** Returns false unless a head could start at `at` and end by `end`. It checks no checksum. */
  moveTo(block: Block, at: number, end: number, format: RecordFormat): boolean {
    if (at + FlashRecord.CHECKED > end) return false;
    const word = block.view.getInt32(at + FlashRecord.KEY_BYTES, true);
    const keyBytes = word & 0xff;
    if (keyBytes === 0 || keyBytes > KeyLimit.MAX_BYTES) return false;
    let keyAt: number = FlashRecord.CHECKED;
    let valueBytes = word >>> 8;
    if (format === RecordFormat.FULL) {
      const form = (word >>> 8) & 0xff;
      if (form > Form.ALL) return false;
      keyAt = FlashRecord.FIXED_BYTES + (form & Form.CLIENT_FLAGS ? FlashRecord.OPTION_BYTES : 0);
      valueBytes = word >>> 16;
      if (form & Form.LONG_VALUE) {
        if (at + keyAt + FlashRecord.OPTION_BYTES > end) return false;
        valueBytes = block.view.getUint32(at + keyAt, true);
        if (valueBytes > LONG_VALUE_MAX_BYTES) return false;
        keyAt += FlashRecord.OPTION_BYTES;
      }
    }
    if (this.block !== block) this.block = block;
    this.at = at;
    this.format = format;
    this.keyBytes = keyBytes;
    this.valueBytes = valueBytes;
    this.headBytes = keyAt + keyBytes;
    this.recordBytes = aligned(keyAt + keyBytes + valueBytes);
    return at + this.headBytes <= end;
  }

  /** A BARE head cannot hold the size of a value of 16 MiB or more, so it takes its reader's word. */
  assumeValueBytes(valueBytes: number): void {
    if (this.format !== RecordFormat.BARE || this.valueBytes !== BARE_VALUE_MAX_BYTES) return;
    this.valueBytes = Math.max(valueBytes, BARE_VALUE_MAX_BYTES);
    this.recordBytes = aligned(this.headBytes + this.valueBytes);
  }

  /** Points `key` at this record's key, without its hash. */
  readKey(key: Key): void {
    key.set(this.block, this.at + this.headBytes - this.keyBytes, this.keyBytes);
  }

  hasKey(key: Key): boolean {
    const { keyBytes } = this;
    const keyAt = this.at + this.headBytes - keyBytes;
    return keyBytes === key.sizeBytes && equal(this.block, keyAt, key.block, key.at, keyBytes);
  }

  /** Whether the record is as it was written. All of it lies at `address`. */
  isIntact(address: number, seed: number): boolean {
    const checkedBytes = this.headBytes - FlashRecord.CHECKED + this.valueBytes;
    return this.checksum === crc32c(this.mix(seed), address + FlashRecord.CHECKED, checkedBytes);
  }

  /** For a record that is not in one piece: continued over its value, this gives `checksum`. */
  checksumOfHead(seed: number): number {
    const address = this.block.address + this.at + FlashRecord.CHECKED;
    return crc32c(this.mix(seed), address, this.headBytes - FlashRecord.CHECKED);
  }

  get checksum(): number {
    return this.word(FlashRecord.CHECKSUM);
  }

  get marks(): number {
    return this.form & Form.MARKS_MASK;
  }

  get expiresAt(): number {
    return this.word(FlashRecord.EXPIRES_AT) >>> 0;
  }

  /** The CAS token's halves and the client's flags are signed 32-bit integers. */
  get casLow(): number {
    return this.word(FlashRecord.CAS_LOW);
  }

  get casHigh(): number {
    return this.word(FlashRecord.CAS_HIGH);
  }

  get clientFlags(): number {
    return this.form & Form.CLIENT_FLAGS ? this.word(FlashRecord.FIXED_BYTES) : 0;
  }

  private get form(): number {
    return this.block.view.getUint8(this.at + FlashRecord.FORM);
  }

  private word(field: FlashRecord): number {
    return this.block.view.getInt32(this.at + field, true);
  }

  private mix(seed: number): number {
    return this.format === RecordFormat.BARE ? seed : mixed(seed, this.word(FlashRecord.KEY_BYTES));
  }
}

/** Writes a whole record. */
export function writeRecord(
  to: Block,
  at: number,
  key: Key,
  value: Value,
  traits: RecordTraits,
  seed: number,
): void {
  const headBytes = writeFields(to, at, key, value.sizeBytes, traits);
  const checksum = appendChecked(
    mixed(seed, to.view.getInt32(at, true)),
    to.address + at + FlashRecord.CHECKED,
    headBytes - FlashRecord.CHECKED,
    value.address,
    value.sizeBytes,
  );
  to.view.setInt32(at + FlashRecord.CHECKSUM, checksum, true);
}

/** Writes the part of a record before its value, and returns where that is to go. */
export function writeHead(
  to: Block,
  key: Key,
  value: Value,
  traits: RecordTraits,
  seed: number,
): number {
  const headBytes = writeFields(to, 0, key, value.sizeBytes, traits);
  const ofHead = crc32c(
    mixed(seed, to.view.getInt32(0, true)),
    to.address + FlashRecord.CHECKED,
    headBytes - FlashRecord.CHECKED,
  );
  to.view.setInt32(FlashRecord.CHECKSUM, crc32c(ofHead, value.address, value.sizeBytes), true);
  return headBytes;
}

/** Writes all of a head but its checksum, and returns its size. */
export function writeFields(
  to: Block,
  at: number,
  key: Key,
  valueBytes: number,
  traits: RecordTraits,
): number {
  const { view } = to;
  const { clientFlags } = traits;
  let form = traits.marks & Form.MARKS_MASK;
  let shortBytes = valueBytes;
  let keyAt: number = FlashRecord.FIXED_BYTES;
  if (clientFlags !== 0) {
    form |= Form.CLIENT_FLAGS;
    view.setInt32(at + keyAt, clientFlags, true);
    keyAt += FlashRecord.OPTION_BYTES;
  }
  if (valueBytes > FlashRecord.SHORT_VALUE_MAX_BYTES) {
    form |= Form.LONG_VALUE;
    shortBytes = 0;
    view.setUint32(at + keyAt, valueBytes, true);
    keyAt += FlashRecord.OPTION_BYTES;
  }
  view.setInt32(at + FlashRecord.KEY_BYTES, key.sizeBytes | (form << 8) | (shortBytes << 16), true);
  view.setUint32(at + FlashRecord.EXPIRES_AT, traits.expiresAt, true);
  view.setInt32(at + FlashRecord.CAS_LOW, traits.casLow, true);
  view.setInt32(at + FlashRecord.CAS_HIGH, traits.casHigh, true);
  copy(to, at + keyAt, key.block, key.at, key.sizeBytes);
  return keyAt + key.sizeBytes;
}

function keyAtFor(valueBytes: number, hasClientFlags: boolean): number {
  const flagsBytes = hasClientFlags ? FlashRecord.OPTION_BYTES : 0;
  const sizeBytes = valueBytes > FlashRecord.SHORT_VALUE_MAX_BYTES ? FlashRecord.OPTION_BYTES : 0;
  return FlashRecord.FIXED_BYTES + flagsBytes + sizeBytes;
}

function aligned(bytes: number): number {
  return (bytes + ExtentUnit.BYTES - 1) & -ExtentUnit.BYTES;
}

/** The multiplier is odd, so no two first words give one seed. */
function mixed(seed: number, firstWord: number): number {
  return (seed + Math.imul(firstWord, 0x9e3779b1)) | 0;
}

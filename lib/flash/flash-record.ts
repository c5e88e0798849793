import { type Block, copy, equal } from "../io/block";
import { appendChecked, crc32c } from "../io/quick-calls";
import type { Value } from "../memory/value";
import { ExtentUnit } from "../table/extent-unit";
import type { Key } from "../table/key";

/**
 * A value on flash. Fields are byte offsets. The value follows the key.
 *
 * The checksum starts from a seed that only RAM knows, and that differs for each place and each
 * reuse of it. So neither an old record left by a lost write nor a good one written to the wrong
 * place can vouch for itself.
 */
export const enum FlashRecord {
  KEY_BYTES = 0, //   u8; 0 means padding, up to the next page
  VALUE_BYTES = 1, // u24, saturating: its reader knows the true size
  CHECKSUM = 4, //    CRC32C of the key and the value
  KEY = 8,
  VALUE_BYTES_MAX = 0xffffff,
}

export function flashRecordBytes(keyBytes: number, valueBytes: number): number {
  return (FlashRecord.KEY + keyBytes + valueBytes + ExtentUnit.BYTES - 1) & -ExtentUnit.BYTES;
}

export function keyBytesAt(block: Block, at: number): number {
  return block.view.getUint8(at + FlashRecord.KEY_BYTES);
}

export function valueBytesAt(block: Block, at: number): number {
  return block.view.getInt32(at + FlashRecord.KEY_BYTES, true) >>> 8;
}

/** Writes a whole record. */
export function writeRecord(to: Block, at: number, key: Key, value: Value, seed: number): void {
  const keyAt = at + FlashRecord.KEY;
  copy(to, keyAt, key.block, key.at, key.sizeBytes);
  const head = to.address + keyAt;
  const checksum = appendChecked(seed, head, key.sizeBytes, value.address, value.sizeBytes);
  to.view.setInt32(at + FlashRecord.KEY_BYTES, sizesWord(key, value.sizeBytes), true);
  to.view.setInt32(at + FlashRecord.CHECKSUM, checksum, true);
}

/** Writes the part of a record before its value, and returns where that is to go. */
export function writeHead(to: Block, key: Key, value: Value, seed: number): number {
  copy(to, FlashRecord.KEY, key.block, key.at, key.sizeBytes);
  const ofKey = crc32c(seed, to.address + FlashRecord.KEY, key.sizeBytes);
  const checksum = crc32c(ofKey, value.address, value.sizeBytes);
  to.view.setInt32(FlashRecord.KEY_BYTES, sizesWord(key, value.sizeBytes), true);
  to.view.setInt32(FlashRecord.CHECKSUM, checksum, true);
  return FlashRecord.KEY + key.sizeBytes;
}

/** Whether the head at `at` is that of this key, with a value of this size. */
export function headMatches(block: Block, at: number, key: Key, valueBytes: number): boolean {
  return (
    block.view.getInt32(at + FlashRecord.KEY_BYTES, true) === sizesWord(key, valueBytes) &&
    equal(block, at + FlashRecord.KEY, key.block, key.at, key.sizeBytes)
  );
}

/** Whether the record at `address`, whose head is also at `at`, is as it was written. */
export function isIntact(
  block: Block,
  at: number,
  address: number,
  valueBytes: number,
  seed: number,
): boolean {
  const checkedBytes = keyBytesAt(block, at) + valueBytes;
  const checksum = crc32c(seed, address + FlashRecord.KEY, checkedBytes);
  return checksum === block.view.getInt32(at + FlashRecord.CHECKSUM, true);
}

function sizesWord(key: Key, valueBytes: number): number {
  return key.sizeBytes | (Math.min(valueBytes, FlashRecord.VALUE_BYTES_MAX) << 8);
}

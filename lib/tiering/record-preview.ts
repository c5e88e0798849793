import type { Block } from "../io/block";
import { Key, KeyLimit } from "../table/key";
import { LookaheadLimit } from "../table/lookahead";
import type { Records } from "../table/records";
import { FlashRecord, flashRecordBytes, keyBytesAt, valueBytesAt } from "./flash-record";
import { roundUp } from "../flash/geometry";

/** Prefetches the owners of flash records that are about to be looked up one by one. */
export class RecordPreview {
  private readonly key = new Key();

  constructor(
    private readonly records: Records,
    private readonly pageBytes: number,
  ) {}

  /** Takes a batch of records from `at` on, unchecked. */
  show(block: Block, at: number, end: number): void {
    const { key } = this;
    const { table, lookahead } = this.records;
    let keysLeft: number = LookaheadLimit.KEYS;
    while (keysLeft > 0 && at + FlashRecord.KEY < end) {
      const keyBytes = keyBytesAt(block, at);
      if (
        keyBytes === 0 ||
        keyBytes > KeyLimit.MAX_BYTES ||
        at + FlashRecord.KEY + keyBytes > end
      ) {
        at = roundUp(at + 1, this.pageBytes);
        continue;
      }
      key.set(block, at + FlashRecord.KEY, keyBytes);
      table.hasher.hash(key);
      lookahead.add(key.hashHigh, key.hashLow);
      keysLeft--;
      at += flashRecordBytes(keyBytes, valueBytesAt(block, at));
    }
    lookahead.fetch();
  }
}

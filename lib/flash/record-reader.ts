import type { Value } from "../memory/value";
import { Key } from "../table/key";
import type { RecordHead } from "./flash-record";
import type { Outcome } from "./transfer";

/** Someone who waits for one record. */
export abstract class RecordReader {
  extent = 0;
  /** What to read. A blind reader may give more than the record takes. */
  recordBytes = 0;
  /**
   * Unless the reader is blind, a record with another key or size of value counts as damaged. A
   * blind one is given whichever intact record lies at its extent, which must be a FULL one.
   */
  isBlind = false;
  /** In memory that stays as it is until `onRecord`. */
  readonly key = new Key();
  valueBytes = 0;
  /** These two are the log's own. */
  seed = 0;
  nextReader: RecordReader | undefined = undefined;

  /**
   * There is a value, and `head` is that of its record, only if the outcome is OK. Both have been
   * checked, and are valid during the call.
   */
  abstract onRecord(outcome: Outcome, value: Value | undefined, head: RecordHead): void;
}

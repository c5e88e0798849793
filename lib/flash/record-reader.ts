import type { Value } from "../memory/value";
import { Key } from "../table/key";
import type { Outcome } from "./transfer";

/** Someone who waits for one record. The log checks what it reads against the first three fields. */
export abstract class RecordReader {
  /** In memory that stays as it is until `onRecord`. */
  readonly key = new Key();
  extent = 0;
  valueBytes = 0;
  /** These two are the log's own. */
  seed = 0;
  nextReader: RecordReader | undefined = undefined;

  /** There is a value only if the outcome is OK. It has been checked, and is valid during the call. */
  abstract onRecord(outcome: Outcome, value: Value | undefined): void;
}

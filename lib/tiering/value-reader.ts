import { RecordReader } from "../flash/record-reader";
import type { Outcome } from "../flash/transfer";
import type { Value } from "../memory/value";
import { Reason } from "./write-reason";

/** What a value is read for, which decides whether it comes back into RAM. */
export const enum Purpose {
  /** For a get. It comes back if there is room. */
  REPLY,
  /** For a command that makes a new value from it. It must come back. */
  MODIFY,
  /** To be written elsewhere on flash. It passes through RAM. */
  REWRITE,
}

export interface FetchListener {
  onFetchEnded(reader: ValueReader, outcome: Outcome, value: Value | undefined): void;
}

/** Someone who waits for an item's value. Its key has its hash. */
export abstract class ValueReader extends RecordReader {
  purpose = Purpose.REPLY;
  /** For a REWRITE. */
  reason = Reason.DEFRAGMENTED;
  /** Set by the tier, which brings the item up to date before the reader hears. */
  listener: FetchListener | undefined = undefined;

  onRecord(outcome: Outcome, value: Value | undefined): void {
    this.listener?.onFetchEnded(this, outcome, value);
    this.onValue(value, outcome);
  }

  /** The value, checked and valid during the call, or nothing if it could not be read. */
  abstract onValue(value: Value | undefined, outcome: Outcome): void;
}

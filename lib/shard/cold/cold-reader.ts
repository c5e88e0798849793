import type { RecordHead } from "../../flash/flash-record";
import { RecordReader } from "../../flash/record-reader";
import type { Outcome } from "../../flash/transfer";
import type { Value } from "../../memory/value";
import type { ColdEntry } from "../../table/cold/cold-entry";
import type { ColdListener } from "../../tiering/cold-owners";

type OnEnd = (
  reader: ColdReader,
  outcome: Outcome,
  value: Value | undefined,
  head: RecordHead,
) => void;

/** Waits for the record of a cold entry, whose key nobody knows until it has come. */
export class ColdReader extends RecordReader {
  /** With the extent, these find the entry again, if it is still there. */
  bucket = 0;
  tag = 0;
  ticket = 0;

  constructor(
    public listener: ColdListener,
    private readonly onEnd: OnEnd,
  ) {
    super();
    this.isBlind = true;
  }

  aimAt(entry: ColdEntry, listener: ColdListener, ticket: number): void {
    this.bucket = entry.bucket;
    this.tag = entry.tag;
    this.extent = entry.extent;
    this.recordBytes = entry.recordBytes;
    this.listener = listener;
    this.ticket = ticket;
  }

  onRecord(outcome: Outcome, value: Value | undefined, head: RecordHead): void {
    this.onEnd(this, outcome, value, head);
  }
}

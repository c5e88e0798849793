import type { RecordHead } from "../flash/flash-record";
import type { Outcome } from "../flash/transfer";
import type { Value } from "../memory/value";
import type { ColdEntry } from "../table/cold/cold-entry";
import type { ColdIndex } from "../table/cold/cold-index";
import type { Item } from "../table/item";
import type { Key } from "../table/key";

/** A checked record, valid during the call that it is given to. Its key has its hash. */
export interface WholeRecord {
  readonly extent: number;
  readonly key: Key;
  readonly head: RecordHead;
  readonly value: Value;
}

export interface ColdListener {
  /**
   * By now the item has been reinstated if the outcome is OK, in which case there is a record, and
   * has been lost if the read failed or met damage. After no answer, it is still cold.
   */
  onColdRead(ticket: number, extent: number, outcome: Outcome, record?: WholeRecord): void;
}

/** The owners of records that are not in the table. The tier gets them back there, to move them. */
export interface ColdOwners {
  readonly index: ColdIndex;
  /** Points `item` at a new stub for the record's owner. Returns false unless that is cold and alive. */
  reinstateOwnerOf(record: WholeRecord, item: Item): boolean;
  /** Reads an entry's record, to reinstate its item. The listener is given `ticket` back. */
  read(entry: ColdEntry, listener: ColdListener, ticket: number): void;
}

import { Value } from "../memory/value";
import { Uint64 } from "./uint64";

export const enum Status {
  /** Found, stored, deleted or counted. */
  OK,
  NOT_FOUND,
  NOT_STORED,
  /** The item has another CAS token. */
  EXISTS,
  NOT_NUMERIC,
  TOO_LARGE,
  NO_MEMORY,
}

/** Bits of `Result.report`. */
export const enum Report {
  NONE = 0,
  /** `value` belongs in the reply. */
  HAS_VALUE = 1 << 0,
  /** The item had been read before this command. */
  FETCHED = 1 << 1,
  STALE = 1 << 2,
  /** This client is to refresh the item. */
  WON = 1 << 3,
  /** Another client is refreshing it. */
  ALREADY_WON = 1 << 4,
}

/** What a command came to. Objects are reused: only what its reply can show is filled in. */
export class Result {
  status = Status.OK;
  report: number = Report.NONE;
  readonly value = new Value();
  /** The size of the item's value, whether or not it is returned. */
  valueBytes = 0;
  /** 32 bits, held as a signed integer. */
  clientFlags = 0;
  readonly cas = new Uint64();
  /** -1 is never. */
  ttlSeconds = 0;
  /** Since the access before this command. */
  idleSeconds = 0;
  /** What an increment or decrement came to. */
  readonly number = new Uint64();

  has(bits: Report): boolean {
    return (this.report & bits) !== 0;
  }

  /** The value is borrowed in turn, not copied or retained. */
  copyFrom(other: Result): void {
    this.status = other.status;
    this.report = other.report;
    this.value.setInline(other.value.block, other.value.at, other.value.sizeBytes);
    this.value.blob = other.value.blob;
    this.valueBytes = other.valueBytes;
    this.clientFlags = other.clientFlags;
    this.cas.copyFrom(other.cas);
    this.ttlSeconds = other.ttlSeconds;
    this.idleSeconds = other.idleSeconds;
    this.number.copyFrom(other.number);
  }
}

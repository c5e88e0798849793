import { BlobAddress } from "../memory/blobs";
import { type Block, NO_BLOCK } from "../io/block";
import { Value } from "../memory/value";
import { Key } from "../table/key";
import { Uint64 } from "./uint64";

/** The order matters: SET to PREPEND bring a value, and APPEND to DECREMENT need the old one. */
export const enum Op {
  /** Also touch and gat, which are gets with options. */
  GET,
  /** Describes an item without counting as a use of it. */
  INSPECT,
  DELETE,
  /** With COMPARE_CAS, this is `cas`. */
  SET,
  ADD,
  REPLACE,
  APPEND,
  PREPEND,
  INCREMENT,
  DECREMENT,
}

/** Bits of `Command.options`. */
export const enum Option {
  NONE = 0,
  RETURN_VALUE = 1 << 0,
  /** Gives an existing item `exptime`. */
  TOUCH = 1 << 1,
  /** Goes ahead only if the item has `cas`. A get leaves the value out if it has. */
  COMPARE_CAS = 1 << 2,
  /** A changed or created item gets `newCas`, not the next token. */
  SET_CAS = 1 << 3,
  /** A miss creates the item, with `vivifyExptime`. */
  VIVIFY = 1 << 4,
  /** Wins the right to refresh an item that expires before `recacheExptime`. */
  RECACHE = 1 << 5,
  /** Marks the item stale, where it would otherwise be deleted or the store refused. */
  INVALIDATE = 1 << 6,
  /** A delete leaves an item with an empty value. */
  KEEP_KEY = 1 << 7,
  /** A get leaves the item's rank, access time and fetched mark alone. */
  NO_BUMP = 1 << 8,
  /** The key came in base64. */
  BASE64_KEY = 1 << 9,
  /** A store that fails for size or memory removes the old value, which is now out of date. */
  DROP_ON_FAILURE = 1 << 10,
  /** The store has failed already, and has only its value's size. */
  TOO_LARGE = 1 << 11,

  // The rest shape the reply only.
  /** noreply, the q flag or a quiet opcode. */
  QUIET = 1 << 12,
  RETURN_CAS = 1 << 13,
  RETURN_KEY = 1 << 14,
  /** The last key of a text get. */
  END_FOLLOWS = 1 << 15,
  /** The reply says whether the item was fetched before, or when it was last used. */
  RETURN_USE = 1 << 16,

  /** With any of these, a get needs more than a copy of its item. */
  BEYOND_READING = TOUCH | VIVIFY | RECACHE | COMPARE_CAS | RETURN_USE,
}

export const enum Dialect {
  TEXT,
  META,
  BINARY,
}

/** The meta flags that read or write the expiry, and so depend on their order. */
export const enum ExpiryStep {
  TOUCH = 1,
  VIVIFY,
  RECACHE,
  REPORT,
}

/** A short list of nonzero codes held in one integer, the first in the lowest bits. */
export const enum CodeList {
  BITS = 4,
  MASK = 15,
}

export const enum CommandLimit {
  OPAQUE_MAX_BYTES = 31,
}

/**
 * One operation on one key, in no particular protocol. Objects are reused, so a field that the op
 * and options do not call for is rubbish.
 */
export class Command {
  op = Op.GET;
  options: number = Option.NONE;
  readonly key = new Key();
  readonly value = new Value();
  /** 32 bits, held as a signed integer. */
  clientFlags = 0;
  /** As the client sent it: 0 is never, up to 30 days is relative, more is a Unix time. */
  exptime = 0;
  vivifyExptime = 0;
  recacheExptime = 0;
  /** A CodeList of ExpirySteps. Only meta commands have any. */
  expirySteps = 0;
  readonly cas = new Uint64();
  readonly newCas = new Uint64();
  readonly delta = new Uint64();
  /** What a counter starts at, with VIVIFY. */
  readonly initial = new Uint64();

  dialect = Dialect.TEXT;
  /** For the encoder alone: the binary opcode, or a CodeList of the meta flags to return. */
  format = 0;
  /** Borrowed bytes that the reply echoes. */
  opaqueBlock: Block = NO_BLOCK;
  opaqueAt = 0;
  opaqueBytes = 0;

  // The routing fields are packed as signed 32-bit integers, and `origin` in 16 bits.
  /** The worker that has the connection. */
  origin = 0;
  /** The connection, unique within its worker. */
  client = 0;
  /** Its descriptor, by which `watch` and `stats conns` name it. Later ones reuse that. */
  fd = 0;
  /** The place kept for the reply in the connection's output. */
  ticket = 0;
  /** The largest value that the connection has room for in this reply. */
  allowanceBytes = 0;

  /** Starts a new command in this object. */
  begin(dialect: Dialect, op: Op, options: number): void {
    this.dialect = dialect;
    this.op = op;
    this.options = options;
    this.format = 0;
    this.expirySteps = 0;
    this.opaqueBytes = 0;
    this.value.setBlob(BlobAddress.NONE, 0);
  }

  /** True if it has any of these options. */
  has(options: Option): boolean {
    return (this.options & options) !== 0;
  }

  setOpaque(block: Block, at: number, sizeBytes: number): void {
    this.opaqueBlock = block;
    this.opaqueAt = at;
    this.opaqueBytes = sizeBytes;
  }

  /** True if `value` is one. Otherwise it is no blob, and has no bytes to read. */
  get carriesValue(): boolean {
    return this.op >= Op.SET && this.op <= Op.PREPEND && !this.has(Option.TOO_LARGE);
  }

  /** True if a hit would put the stored value in the reply. */
  get returnsValue(): boolean {
    return this.op === Op.GET && this.has(Option.RETURN_VALUE);
  }

  /** True of a get that changes nothing but an item's recency, unless that has a meta state. */
  get onlyReads(): boolean {
    return this.op === Op.GET && !this.has(Option.BEYOND_READING);
  }

  /** True if its reply must count every get that was answered before it was sent. */
  get showsUse(): boolean {
    return this.op === Op.INSPECT || this.has(Option.RETURN_USE);
  }

  /** True if the new value is made from the old one: append, prepend, incr, decr. */
  get modifiesValue(): boolean {
    return this.op >= Op.APPEND && !this.has(Option.TOO_LARGE);
  }

  /** True if it may store a value, and so must wait when the disk is behind. */
  get storesValue(): boolean {
    return this.op >= Op.SET && !this.has(Option.TOO_LARGE);
  }

  /** True if it would do no more to a key that is absent than say so. */
  get isLookup(): boolean {
    return this.op <= Op.INSPECT && !this.has(Option.TOUCH | Option.VIVIFY);
  }

  /** False only if it can change nothing but an item's recency. */
  get isWrite(): boolean {
    // Any meta get may take the win of a stale item.
    if (this.op === Op.GET) return this.dialect === Dialect.META || this.has(Option.TOUCH);
    return this.op !== Op.INSPECT;
  }
}

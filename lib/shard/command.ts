import { Value } from "../io/value";
import { Key } from "../table/key";

/** One operation on one key, in no particular protocol. Objects are reused. */
export class Command {
  readonly key = new Key();
  readonly value = new Value();

  /** The worker that holds the connection. */
  origin = 0;
  /** The connection, unique within its worker. */
  client = 0;
  /** The place kept for the reply in the connection's output. */
  ticket = 0;
  /** The largest value that the connection has room for in this reply. */
  allowanceBytes = 0;

  /** True if a hit would put the stored value in the reply. */
  get returnsValue(): boolean {
    throw new Error("to be written");
  }

  /** True if the new value is made from the old one: append, prepend, incr, decr. */
  get modifiesValue(): boolean {
    throw new Error("to be written");
  }

  /** True if it may store a value, and so must wait when the disk is behind. */
  get storesValue(): boolean {
    throw new Error("to be written");
  }

  /** False only if it can change nothing but an item's recency. */
  get isWrite(): boolean {
    throw new Error("to be written");
  }
}

import { mapBlock, memory } from "../io/block";
import type { Key } from "../table/key";

/** How the tier let a key's value go. */
export const enum Departure {
  /** It was never written. */
  REFUSED,
  /** It was on flash. */
  EVICTED,
  /** The key is not remembered. */
  UNKNOWN,
}

/** An entry is a byte: 7 bits of the key's hash, which are never 0, and then its Departure. */
const enum Entry {
  EMPTY = 0,
  TAG_SHIFT = 1,
  TAG_COUNT = 127,
  DEPARTURE_MASK = 1,
}

const LENGTH_MIN = 256;
const LENGTH_MAX = 2 ** 28;

/** Keys whose values the tier let go of lately, each in the one place that its hash picks. */
export class DepartedKeys {
  /** In entries, and so in bytes. It is 0 until the first `fit`. */
  length = 0;
  private readonly block = mapBlock(LENGTH_MAX);

  /** Follows the wanted length, but seldom, since a new length forgets every key. */
  fit(wantedLength: number): void {
    const most = Math.max(LENGTH_MIN, Math.min(LENGTH_MAX, Math.floor(wantedLength)));
    if (this.length <= 1.25 * most && this.length >= 0.75 * most) return;
    if (this.length > 0) memory.discard(this.block.address, this.length);
    this.length = most;
  }

  /** Only after a `fit`. Returns the departure of the key that it makes the table forget. */
  add(key: Key, departure: Departure): Departure {
    const { bytes } = this.block;
    const index = this.indexOf(key);
    const old = bytes[index];
    bytes[index] = (tagOf(key) << Entry.TAG_SHIFT) | departure;
    return old === Entry.EMPTY ? Departure.UNKNOWN : old & Entry.DEPARTURE_MASK;
  }

  /** Says how a key departed, and forgets it. */
  take(key: Key): Departure {
    if (this.length === 0) return Departure.UNKNOWN;
    const { bytes } = this.block;
    const index = this.indexOf(key);
    const entry = bytes[index];
    if (entry >> Entry.TAG_SHIFT !== tagOf(key)) return Departure.UNKNOWN;
    bytes[index] = Entry.EMPTY;
    return entry & Entry.DEPARTURE_MASK;
  }

  private indexOf(key: Key): number {
    return (key.hashHigh >>> 1) % this.length;
  }
}

function tagOf(key: Key): number {
  return 1 + ((key.hashLow >>> 1) % Entry.TAG_COUNT);
}

import type { Key } from "../table/key";
import { Departure } from "./departed-keys";

/** What `take` gives for a key that nobody has missed lately. */
export const enum Miss {
  NONE = -1,
}

/** An entry is 14 bits of the key's hash, and then one more than its Departure. */
const enum Entry {
  EMPTY = 0,
  TAG_SHIFT = 2,
  TAG_MASK = 0x3fff,
  DEPARTURE_MASK = 3,
}

/** Many more than the misses that a shard's clients can be refilling at one time. */
const LENGTH = 2 ** 15;

/** Carries what was known of a key when a get missed it to the store that refills it. */
export class RecentMisses {
  private readonly entries = new Uint16Array(LENGTH);

  /** Several clients may miss a key at once, and only the first finds out how it departed. */
  add(key: Key, departure: Departure): void {
    if (departure === Departure.UNKNOWN && this.has(key)) return;
    this.entries[indexOf(key)] = (key.hashLow << Entry.TAG_SHIFT) | (departure + 1);
  }

  /** Gives the Departure that was added with the key, or Miss.NONE, and forgets it. */
  take(key: Key): Departure | Miss {
    if (!this.has(key)) return Miss.NONE;
    const departure = (this.entries[indexOf(key)] & Entry.DEPARTURE_MASK) - 1;
    this.entries[indexOf(key)] = Entry.EMPTY;
    return departure;
  }

  private has(key: Key): boolean {
    const entry = this.entries[indexOf(key)];
    return entry !== Entry.EMPTY && entry >> Entry.TAG_SHIFT === (key.hashLow & Entry.TAG_MASK);
  }
}

function indexOf(key: Key): number {
  return key.hashHigh & (LENGTH - 1);
}

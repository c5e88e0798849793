import type { Key } from "../table/key";
import { SampleLimits } from "./findings";

/** Every key has a fixed ticket, cut from its hash. A sample is the keys with tickets below a limit. */
export const enum Ticket {
  SHIFT = 4,
  COUNT = 1 << (32 - SHIFT),
}

export function ticketOf(hashHigh: number): number {
  return hashHigh >>> Ticket.SHIFT;
}

/**
 * The keys that each shard's curves follow. Their owner must hear of every get of them, whichever
 * thread answers it. A limit that is read a moment late only costs the curve a request.
 */
export class KeySample {
  private readonly limits: Int32Array;

  /** `shared` is from `Findings.createShared`. */
  constructor(shared: SharedArrayBuffer) {
    this.limits = new Int32Array(shared);
  }

  /** `shard` is the key's owner. */
  readonly isSampled = (key: Key, shard: number): boolean =>
    key.hashHigh >>> Ticket.SHIFT < this.limits[shard * SampleLimits.STRIDE_WORDS];

  setLimit(shard: number, limit: number): void {
    const at = shard * SampleLimits.STRIDE_WORDS;
    // A store of the same value would still take the cache line from the other threads.
    if (this.limits[at] !== limit) this.limits[at] = limit;
  }
}

import { mapBlock } from "../io/block";
import type { Key } from "../table/key";

const enum Tags {
  MIN_BITS = 8,
  MAX_BITS = 21,
}

/**
 * Remembers which keys were lately read from flash, by one byte of their hash. It reaches back
 * about as many reads as there are warm values: a key that takes longer to return would have
 * left RAM again by then.
 */
export class RecentFetches {
  private readonly tags = mapBlock(1 << Tags.MAX_BITS).bytes;

  /** Notes a fetch. Returns true if the key's last one is still remembered. */
  isRepeat(key: Key, warmCount: number): boolean {
    const bits = Math.min(Tags.MAX_BITS, Math.max(Tags.MIN_BITS, 31 - Math.clz32(warmCount)));
    const index = key.hashHigh & ((1 << bits) - 1);
    const tag = key.hashLow & 0xff || 1;
    const isKnown = this.tags[index] === tag;
    this.tags[index] = tag;
    return isKnown;
  }
}

import type { Key } from "./key";

/**
 * HalfSipHash-1-3 with 64 bits of output (Aumasson and Bernstein). It is keyed, so clients cannot
 * aim keys at one bucket, and it needs only the 32-bit arithmetic that JS does quickly.
 *
 * The high half picks the segment. The low half is cut as `HashBits` says.
 */
export class KeyHasher {
  constructor(
    private readonly seed0: number,
    private readonly seed1: number,
  ) {}

  hash(key: Key): void {
    const { at, sizeBytes } = key;
    const view = key.block.view;
    let v0 = this.seed0 | 0;
    let v1 = this.seed1 ^ 0xee;
    let v2 = this.seed0 ^ 0x6c796765;
    let v3 = this.seed1 ^ 0x74656462;

    const wholeWords = sizeBytes >> 2;
    let lastWord = sizeBytes << 24;
    for (let byte = wholeWords * 4; byte < sizeBytes; byte++) {
      lastWord |= view.getUint8(at + byte) << ((byte & 3) * 8);
    }

    // One loop does the round for each word, and then the three that finish each half.
    for (let round = 0; round <= wholeWords + 6; round++) {
      let word = 0;
      if (round < wholeWords) word = view.getInt32(at + round * 4, true);
      else if (round === wholeWords) word = lastWord;
      else if (round === wholeWords + 1) v2 ^= 0xee;
      else if (round === wholeWords + 4) {
        key.hashLow = v1 ^ v3;
        v1 ^= 0xdd;
      }
      v3 ^= word;
      v0 = (v0 + v1) | 0;
      v1 = ((v1 << 5) | (v1 >>> 27)) ^ v0;
      v0 = (v0 << 16) | (v0 >>> 16);
      v2 = (v2 + v3) | 0;
      v3 = ((v3 << 8) | (v3 >>> 24)) ^ v2;
      v0 = (v0 + v3) | 0;
      v3 = ((v3 << 7) | (v3 >>> 25)) ^ v0;
      v2 = (v2 + v1) | 0;
      v1 = ((v1 << 13) | (v1 >>> 19)) ^ v2;
      v2 = (v2 << 16) | (v2 >>> 16);
      v0 ^= word;
    }
    key.hashHigh = v1 ^ v3;
  }
}

/** The low half of a hash: 8 bits of fingerprint, 10 that pick the home buckets, 14 the shard. */
export const enum HashBits {
  FINGERPRINT_MASK = 0xff,
  HOME_SHIFT = 8,
  HOME_BITS = 10,
  SHARD_SHIFT = 18,
  SHARD_BITS = 14,
}

export function shardOf(key: Key, shardCount: number): number {
  return ((key.hashLow >>> HashBits.SHARD_SHIFT) * shardCount) >>> HashBits.SHARD_BITS;
}

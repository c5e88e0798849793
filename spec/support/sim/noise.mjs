import { Random } from "./random.mjs";

const NOISE_BYTES = 4 * 2 ** 20;

const random = new Random(1);
const words = Int32Array.from({ length: NOISE_BYTES / 4 }, () => random.int32());

/** Up to 4 MiB of random bytes, without making any. Each `variant` gives other ones. */
export function noise(sizeBytes, variant) {
  return new Uint8Array(words.buffer, variant % (NOISE_BYTES - sizeBytes + 1), sizeBytes);
}

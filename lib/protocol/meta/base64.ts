/** Base64 between ranges of memory, since Buffer's own goes through a string. */

const ALPHABET = Buffer.from("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/");
const PAD = "=".charCodeAt(0);

const DIGITS = new Int8Array(256).fill(-1);
ALPHABET.forEach((char, digit) => (DIGITS[char] = digit));

/** Decodes to the start of `to`. Returns the size, or 0 if the text is not padded base64. */
export function decodeBase64(to: DataView, from: DataView, at: number, end: number): number {
  if (end === at || (end - at) % 4 !== 0) return 0;
  if (from.getUint8(end - 1) === PAD) end -= from.getUint8(end - 2) === PAD ? 2 : 1;
  let sizeBytes = 0;
  let held = 0;
  let heldBits = 0;
  for (; at < end; at++) {
    const digit = DIGITS[from.getUint8(at)];
    if (digit < 0) return 0;
    held = (held << 6) | digit;
    heldBits += 6;
    if (heldBits < 8) continue;
    heldBits -= 8;
    to.setUint8(sizeBytes++, held >> heldBits);
  }
  return sizeBytes;
}

/** Returns the end of the text. */
export function encodeBase64(
  to: DataView,
  toAt: number,
  from: DataView,
  at: number,
  end: number,
): number {
  for (; at < end; at += 3, toAt += 4) {
    const hasSecond = at + 1 < end;
    const hasThird = at + 2 < end;
    let group = from.getUint8(at) << 16;
    if (hasSecond) group |= from.getUint8(at + 1) << 8;
    if (hasThird) group |= from.getUint8(at + 2);
    to.setUint8(toAt, ALPHABET[group >> 18]);
    to.setUint8(toAt + 1, ALPHABET[(group >> 12) & 63]);
    to.setUint8(toAt + 2, hasSecond ? ALPHABET[(group >> 6) & 63] : PAD);
    to.setUint8(toAt + 3, hasThird ? ALPHABET[group & 63] : PAD);
  }
  return toAt;
}

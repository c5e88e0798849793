export const enum Ascii {
  LF = 10,
  CR = 13,
  SPACE = 32,
  ZERO = 48,
  /** CR then LF, as a little-endian u16. */
  CRLF = 0x0a0d,
  CRLF_BYTES = 2,
}

/** Up to four characters, as the little-endian i32 that reads or writes them in one step. */
export function packChars(chars: string): number {
  return Buffer.from(chars.padEnd(4, "\0"), "latin1").readInt32LE();
}

export function writeCrlf(view: DataView, at: number): number {
  view.setUint16(at, Ascii.CRLF, true);
  return at + Ascii.CRLF_BYTES;
}

/**
 * Not 0 if any of a word's four bytes is under the byte that `bounds` repeats, at most 0x80. The
 * lowest bit that is set lies in the first such byte.
 */
function bytesUnder(word: number, bounds: number): number {
  return (word - bounds) & ~word & 0x80808080;
}

function firstByteOf(bits: number): number {
  return (31 - Math.clz32(bits & -bits)) >> 3;
}

/** Returns where the first space or control character is, or `end`. */
export function skipPrintable(view: DataView, at: number, end: number): number {
  for (const lastWordAt = end - 4; at <= lastWordAt; at = (at + 4) | 0) {
    const found = bytesUnder(view.getInt32(at, true), 0x21212121);
    if (found !== 0) return at + firstByteOf(found);
  }
  while (at < end && view.getUint8(at) > Ascii.SPACE) at++;
  return at;
}

/** Returns where the first space is, or `end`. Control characters are part of a word. */
export function skipWord(view: DataView, at: number, end: number): number {
  at = skipPrintable(view, at, end);
  while (at < end && view.getUint8(at) !== Ascii.SPACE) at++;
  return at;
}

export function skipSpaces(view: DataView, at: number, end: number): number {
  while (at < end && view.getUint8(at) === Ascii.SPACE) at++;
  return at;
}

/** Returns where the first LF is, or `end`. */
export function findLineFeed(view: DataView, at: number, end: number): number {
  for (const lastWordAt = end - 4; at <= lastWordAt; at = (at + 4) | 0) {
    const found = bytesUnder(view.getInt32(at, true) ^ 0x0a0a0a0a, 0x01010101);
    if (found !== 0) return at + firstByteOf(found);
  }
  while (at < end && view.getUint8(at) !== Ascii.LF) at++;
  return at;
}

export function matches(view: DataView, at: number, end: number, text: string): boolean {
  if (end - at !== text.length) return false;
  for (let index = 0; index < text.length; index++) {
    if (view.getUint8(at + index) !== text.charCodeAt(index)) return false;
  }
  return true;
}

const enum Overhead {
  /** Memcached's item header, with its CAS, the key's NUL and the value's CRLF. */
  ITEM_BYTES = 59,
  CLIENT_FLAGS_BYTES = 4,
}

/** An item's size as memcached counts it, so that `-I` admits the same items here as there. */
export function nominalItemBytes(
  keyBytes: number,
  valueBytes: number,
  clientFlags: number,
): number {
  const flagsBytes = clientFlags === 0 ? 0 : Overhead.CLIENT_FLAGS_BYTES;
  return Overhead.ITEM_BYTES + flagsBytes + keyBytes + valueBytes;
}

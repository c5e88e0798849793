/** The framing of TLS, which is all that is known of it outside OpenSSL (RFC 8446, section 5). */

export const enum TlsRecord {
  TYPE = 0, // u8
  BODY_BYTES = 3, // u16, high byte first
  HEAD_BYTES = 5,
  FIRST_TYPE = 20,
  LAST_TYPE = 23,
  PLAIN_MAX_BYTES = 16 * 1024,
  BODY_MAX_BYTES = PLAIN_MAX_BYTES + 2048,
  /** What the usual ciphers add to a record at most. Any more is spilled. */
  USUAL_OVERHEAD_BYTES = 32,
  /** In place of a size or an offset. */
  NOT_TLS = -1,
}

/** The size of the record that starts at `at`, as far as the bytes before `end` tell. */
export function recordBytesAt(view: DataView, at: number, end: number): number {
  const type = view.getUint8(at + TlsRecord.TYPE);
  if (type < TlsRecord.FIRST_TYPE || type > TlsRecord.LAST_TYPE) return TlsRecord.NOT_TLS;
  if (end - at < TlsRecord.HEAD_BYTES) return TlsRecord.HEAD_BYTES;
  const bodyBytes = view.getUint16(at + TlsRecord.BODY_BYTES, false);
  return bodyBytes > TlsRecord.BODY_MAX_BYTES
    ? TlsRecord.NOT_TLS
    : TlsRecord.HEAD_BYTES + bodyBytes;
}

/** Where the whole records that begin at `at` end. */
export function endOfWholeRecords(view: DataView, at: number, end: number): number {
  while (at < end) {
    const recordBytes = recordBytesAt(view, at, end);
    if (recordBytes === TlsRecord.NOT_TLS) return TlsRecord.NOT_TLS;
    if (at + recordBytes > end) break;
    at += recordBytes;
  }
  return at;
}

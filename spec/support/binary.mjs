/** Packets of the binary protocol, written from its description and sharing nothing with lib/. */

export const HEADER_BYTES = 24;

// prettier-ignore
export const Op = {
  get: 0x00, set: 0x01, add: 0x02, replace: 0x03, delete: 0x04, incr: 0x05, decr: 0x06, quit: 0x07,
  flush: 0x08, getq: 0x09, noop: 0x0a, version: 0x0b, getk: 0x0c, getkq: 0x0d, append: 0x0e,
  prepend: 0x0f, stat: 0x10, setq: 0x11, addq: 0x12, replaceq: 0x13, deleteq: 0x14, incrq: 0x15,
  decrq: 0x16, quitq: 0x17, flushq: 0x18, appendq: 0x19, prependq: 0x1a, touch: 0x1c, gat: 0x1d,
  gatq: 0x1e, saslList: 0x20, saslAuth: 0x21, saslStep: 0x22, gatk: 0x23, gatkq: 0x24,
};

// prettier-ignore
export const Status = {
  ok: 0x00, notFound: 0x01, exists: 0x02, tooLarge: 0x03, invalid: 0x04, notStored: 0x05,
  nonNumeric: 0x06, authFailure: 0x20, authContinue: 0x21, unknownCommand: 0x81,
  outOfMemory: 0x82,
};

/** Joins Buffers and strings, each character of which is one byte. */
export const bytes = (...parts) =>
  Buffer.concat(parts.map((part) => (Buffer.isBuffer(part) ? part : Buffer.from(part, "latin1"))));

export function u32(number) {
  const buffer = Buffer.alloc(4);
  buffer.writeUInt32BE(number);
  return buffer;
}

export function u64(number) {
  const buffer = Buffer.alloc(8);
  buffer.writeBigUInt64BE(BigInt(number));
  return buffer;
}

export const storeExtras = (flags = 0, exptime = 0) => bytes(u32(flags), u32(exptime));
export const deltaExtras = (delta, initial = 0, exptime = 0) =>
  bytes(u64(delta), u64(initial), u32(exptime));

export function packet(op, { key = "", extras = "", value = "", opaque = 0, cas = 0n } = {}) {
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt8(0x80, 0);
  header.writeUInt8(op, 1);
  header.writeUInt16BE(key.length, 2);
  header.writeUInt8(extras.length, 4);
  header.writeUInt32BE(extras.length + key.length + value.length, 8);
  header.writeUInt32BE(opaque, 12);
  header.writeBigUInt64BE(cas, 16);
  return bytes(header, extras, key, value);
}

export const bodyBytesOf = (header) => header.readUInt32BE(8);

export function parseReply(header, body) {
  if (header[0] !== 0x81) throw new Error(`Not a binary reply: ${header.toString("hex")}`);
  const keyStart = header.readUInt8(4);
  const valueStart = keyStart + header.readUInt16BE(2);
  return {
    op: header.readUInt8(1),
    status: header.readUInt16BE(6),
    opaque: header.readUInt32BE(12),
    cas: header.readBigUInt64BE(16),
    extras: body.subarray(0, keyStart),
    key: body.toString("latin1", keyStart, valueStart),
    value: body.subarray(valueStart),
  };
}

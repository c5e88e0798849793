/** The binary protocol's framing. Its numbers are big-endian. */

export const enum Magic {
  REQUEST = 0x80,
  REPLY = 0x81,
}

/** Byte offsets. The body follows: extras, key, value. */
export const enum Header {
  MAGIC = 0, // u8
  OPCODE = 1, // u8
  KEY_BYTES = 2, // u16
  EXTRAS_BYTES = 4, // u8
  DATA_TYPE = 5, // u8
  STATUS = 6, // u16
  BODY_BYTES = 8, // u32
  OPAQUE = 12, // u32
  CAS = 16, // u64
  SIZE_BYTES = 24,
}

export const enum Opcode {
  GET = 0x00,
  SET = 0x01,
  ADD = 0x02,
  REPLACE = 0x03,
  DELETE = 0x04,
  INCREMENT = 0x05,
  DECREMENT = 0x06,
  QUIT = 0x07,
  FLUSH = 0x08,
  GET_QUIET = 0x09,
  NOOP = 0x0a,
  VERSION = 0x0b,
  GET_KEY = 0x0c,
  GET_KEY_QUIET = 0x0d,
  APPEND = 0x0e,
  PREPEND = 0x0f,
  STAT = 0x10,
  SET_QUIET = 0x11,
  ADD_QUIET = 0x12,
  REPLACE_QUIET = 0x13,
  DELETE_QUIET = 0x14,
  INCREMENT_QUIET = 0x15,
  DECREMENT_QUIET = 0x16,
  QUIT_QUIET = 0x17,
  FLUSH_QUIET = 0x18,
  APPEND_QUIET = 0x19,
  PREPEND_QUIET = 0x1a,
  TOUCH = 0x1c,
  GAT = 0x1d,
  GAT_QUIET = 0x1e,
  SASL_LIST = 0x20,
  SASL_AUTH = 0x21,
  SASL_STEP = 0x22,
  GAT_KEY = 0x23,
  GAT_KEY_QUIET = 0x24,
}

export const enum BinaryStatus {
  SUCCESS = 0x00,
  NOT_FOUND = 0x01,
  EXISTS = 0x02,
  TOO_LARGE = 0x03,
  INVALID = 0x04,
  NOT_STORED = 0x05,
  NOT_NUMERIC = 0x06,
  AUTH_FAILURE = 0x20,
  AUTH_CONTINUE = 0x21,
  UNKNOWN_COMMAND = 0x81,
  NO_MEMORY = 0x82,
}

/** The body of a reply with each status. */
export const STATUS_TEXT: Record<BinaryStatus, string> = {
  [BinaryStatus.SUCCESS]: "",
  [BinaryStatus.NOT_FOUND]: "Not found",
  [BinaryStatus.EXISTS]: "Data exists for key.",
  [BinaryStatus.TOO_LARGE]: "Too large.",
  [BinaryStatus.INVALID]: "Invalid arguments",
  [BinaryStatus.NOT_STORED]: "Not stored.",
  [BinaryStatus.NOT_NUMERIC]: "Non-numeric server-side value for incr or decr",
  [BinaryStatus.AUTH_FAILURE]: "Auth failure.",
  [BinaryStatus.AUTH_CONTINUE]: "",
  [BinaryStatus.UNKNOWN_COMMAND]: "Unknown command",
  [BinaryStatus.NO_MEMORY]: "Out of memory",
};

export interface PacketContents {
  status?: BinaryStatus;
  /** One character per byte, as is the value. */
  key?: string;
  /** Defaults to the status's text. */
  value?: string;
}

/** Builds a reply that is not about an item. */
export function buildPacket(
  request: { opcode: number; opaque: number },
  { status = BinaryStatus.SUCCESS, key = "", value = STATUS_TEXT[status] }: PacketContents = {},
): Buffer {
  const packet = Buffer.alloc(Header.SIZE_BYTES + key.length + value.length);
  packet.writeUInt8(Magic.REPLY, Header.MAGIC);
  packet.writeUInt8(request.opcode, Header.OPCODE);
  packet.writeUInt16BE(key.length, Header.KEY_BYTES);
  packet.writeUInt16BE(status, Header.STATUS);
  packet.writeUInt32BE(key.length + value.length, Header.BODY_BYTES);
  packet.writeUInt32BE(request.opaque >>> 0, Header.OPAQUE);
  packet.write(key + value, Header.SIZE_BYTES, "latin1");
  return packet;
}

import type { Block } from "../io/block";
import { crc32c } from "../io/quick-calls";
import { Frame } from "./frame";

export const FORMAT_VERSION = 2;

const MAGIC = "dashcached saved";

/** The first page of a saved file. Fields are byte offsets; integers are little-endian. */
const enum Field {
  MAGIC = 0, //       16 bytes
  VERSION = 16, //    u32; this and the magic stay where they are in every version
  KIND = 20, //       u32
  SALT = 24, //       u32
  SUMMARY_AT = 32, // u64
  FILE_BYTES = 40, // u64; 0 until all else has been written
  CHECKSUM = Frame.PAGE_BYTES - 4,
}

export const enum FileKind {
  /** Every item with its value, as of one moment. */
  SNAPSHOT = 1,
  /** What a stopped server had in RAM. It is of use only with that server's flash files. */
  STATE = 2,
}

export interface Header {
  /** Of the format. */
  version: number;
  kind: FileKind;
  salt: number;
  summaryAt: number;
  fileBytes: number;
}

export type HeaderReading =
  | { is: "valid"; header: Header }
  | { is: "newer"; version: number }
  | { is: "foreign" | "damaged" | "cut short" };

export function encodeHeader(page: Block, header: Omit<Header, "version">): void {
  const { bytes } = page;
  bytes.fill(0, 0, Frame.PAGE_BYTES);
  bytes.write(MAGIC, Field.MAGIC, "latin1");
  bytes.writeUInt32LE(FORMAT_VERSION, Field.VERSION);
  bytes.writeUInt32LE(header.kind, Field.KIND);
  bytes.writeInt32LE(header.salt, Field.SALT);
  bytes.writeBigUInt64LE(BigInt(header.summaryAt), Field.SUMMARY_AT);
  bytes.writeBigUInt64LE(BigInt(header.fileBytes), Field.FILE_BYTES);
  bytes.writeInt32LE(crc32c(0, page.address, Field.CHECKSUM), Field.CHECKSUM);
}

/** `readBytes` is how much of the page the file has. */
export function decodeHeader(page: Block, readBytes: number): HeaderReading {
  const { bytes } = page;
  const magic = bytes.toString("latin1", Field.MAGIC, Math.min(readBytes, Field.VERSION));
  if (!MAGIC.startsWith(magic)) return { is: "foreign" };
  const version = readBytes < Field.KIND ? 0 : bytes.readUInt32LE(Field.VERSION);
  if (version > FORMAT_VERSION) return { is: "newer", version };
  if (readBytes < Frame.PAGE_BYTES) return { is: "cut short" };
  if (bytes.readInt32LE(Field.CHECKSUM) !== crc32c(0, page.address, Field.CHECKSUM)) {
    return { is: "damaged" };
  }
  const header = {
    version,
    kind: bytes.readUInt32LE(Field.KIND),
    salt: bytes.readInt32LE(Field.SALT),
    summaryAt: Number(bytes.readBigUInt64LE(Field.SUMMARY_AT)),
    fileBytes: Number(bytes.readBigUInt64LE(Field.FILE_BYTES)),
  };
  const isKnown = header.kind === FileKind.SNAPSHOT || header.kind === FileKind.STATE;
  return isKnown ? { is: "valid", header } : { is: "damaged" };
}

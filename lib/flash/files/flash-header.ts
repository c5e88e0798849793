import { readSync, writeSync } from "node:fs";
import { type Block, withBlock } from "../../io/block";
import { crc32c } from "../../io/quick-calls";
import { FlashLayout } from "../flash-file";

export const FLASH_FORMAT_VERSION = 2;

const MAGIC = "dashcached flash";

/** The start of a flash file. Fields are byte offsets; integers are little-endian. */
const enum Field {
  MAGIC = 0, //     16 bytes
  VERSION = 16, //  u32; this and the magic stay where they are in every version
  SHARD = 20, //    u32
  FILE_ID = 24, //  16 bytes
  RUN_ID = 40, //   16 bytes
  CHECKSUM = 56, // CRC32C of all that comes before
  SIZE_BYTES = 60,
}

export const ID_BYTES = 16;

/** The ids are random, and in hex. */
export interface FlashHeader {
  shard: number;
  /** Stays the same for as long as the file exists. */
  fileId: string;
  /** Changes before a run writes anything, so that an older run's index no longer matches. */
  runId: string;
}

export type HeaderReading =
  | { kind: "valid"; header: FlashHeader }
  | { kind: "newer"; version: number }
  | { kind: "empty" | "damaged" | "foreign" };

/** The descriptor must not be in direct mode. */
export function readHeader(fd: number): HeaderReading {
  return withBlock(FlashLayout.HEADER_BYTES, (block) => {
    const { bytes } = block;
    if (readSync(fd, bytes, 0, Field.SIZE_BYTES, 0) === 0) return { kind: "empty" };
    if (bytes.toString("latin1", Field.MAGIC, Field.VERSION) !== MAGIC) return { kind: "foreign" };
    const version = bytes.readUInt32LE(Field.VERSION);
    if (version > FLASH_FORMAT_VERSION) return { kind: "newer", version };
    if (bytes.readInt32LE(Field.CHECKSUM) !== checksumOf(block)) return { kind: "damaged" };
    const header = {
      shard: bytes.readUInt32LE(Field.SHARD),
      fileId: bytes.toString("hex", Field.FILE_ID, Field.FILE_ID + ID_BYTES),
      runId: bytes.toString("hex", Field.RUN_ID, Field.RUN_ID + ID_BYTES),
    };
    return { kind: "valid", header };
  });
}

/** Writes one whole page from aligned memory, as direct I/O demands. */
export function writeHeader(fd: number, header: FlashHeader, pageBytes: number): void {
  withBlock(FlashLayout.HEADER_BYTES, (block) => {
    const { bytes } = block;
    bytes.write(MAGIC, Field.MAGIC, "latin1");
    bytes.writeUInt32LE(FLASH_FORMAT_VERSION, Field.VERSION);
    bytes.writeUInt32LE(header.shard, Field.SHARD);
    bytes.write(header.fileId, Field.FILE_ID, ID_BYTES, "hex");
    bytes.write(header.runId, Field.RUN_ID, ID_BYTES, "hex");
    bytes.writeInt32LE(checksumOf(block), Field.CHECKSUM);
    for (let done = 0; done < pageBytes;)
      done += writeSync(fd, bytes, done, pageBytes - done, done);
  });
}

function checksumOf(block: Block): number {
  return crc32c(0, block.address, Field.CHECKSUM);
}

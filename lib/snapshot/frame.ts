import type { Block } from "../io/block";
import { copyBytes, crc32c } from "../io/quick-calls";
import { roundUp } from "../flash/geometry";

/**
 * After its header, a saved file is frames, each of whole pages. A frame is a head, a payload,
 * zeros, and in its last four bytes a CRC32C of all that comes before. Fields are byte offsets.
 *
 * Both checksums start from the file's salt and the frame's place, so a frame of another file, or
 * from elsewhere in this one, does not pass.
 */
export const enum Frame {
  HEAD_CHECKSUM = 0, //  CRC32C of the rest of the head, so that a reader may skip the frame
  KIND = 4, //           u16
  SHARD = 6, //          u16
  PAYLOAD_BYTES = 8, //  u32
  PAYLOAD = 12,

  CHECKSUM_BYTES = 4,
  PAGE_BYTES = 4096,
  /** Only a BLOB is longer. */
  MAX_BYTES = 512 * 1024,
}

export const enum FrameKind {
  /** Entries that are items. */
  ITEMS = 1,
  /** Entries that are values from flash, for the items of a snapshot that lack theirs. */
  VALUES = 2,
  /** One large value, or the summary. Something else points to it. */
  BLOB = 3,
  /** The depth of each segment of a shard's table, a byte each, in the order of their hashes. */
  SEGMENTS = 4,
  /** The regions of a shard's flash that are in use, oldest first. */
  REGIONS = 5,
  /** The buckets of a shard's cold index that have entries. */
  COLD = 6,
}

export function frameBytesFor(payloadBytes: number): number {
  return roundUp(Frame.PAYLOAD + payloadBytes + Frame.CHECKSUM_BYTES, Frame.PAGE_BYTES);
}

export function seedFor(salt: number, offsetBytes: number): number {
  return salt ^ (offsetBytes / Frame.PAGE_BYTES);
}

export function headChecksumOf(block: Block, seed: number): number {
  return crc32c(seed, block.address + Frame.KIND, Frame.PAYLOAD - Frame.KIND);
}

/** Makes one frame, a piece at a time. */
export class FrameEncoder {
  readonly frameBytes: number;
  doneBytes = 0;
  private checksum: number;

  constructor(
    private readonly kind: FrameKind,
    private readonly shard: number,
    private readonly payloadAddress: number,
    private readonly payloadBytes: number,
    seed: number,
  ) {
    this.frameBytes = frameBytesFor(payloadBytes);
    this.checksum = seed;
  }

  get leftBytes(): number {
    return this.frameBytes - this.doneBytes;
  }

  /** Fills `block` with the next piece, and returns its size. The payload may be in place. */
  next(block: Block): number {
    const { view, address } = block;
    const pieceBytes = Math.min(block.sizeBytes, this.leftBytes);
    let at = 0;
    if (this.doneBytes === 0) {
      view.setUint16(Frame.KIND, this.kind, true);
      view.setUint16(Frame.SHARD, this.shard, true);
      view.setUint32(Frame.PAYLOAD_BYTES, this.payloadBytes, true);
      view.setInt32(Frame.HEAD_CHECKSUM, headChecksumOf(block, this.checksum), true);
      at = Frame.PAYLOAD;
    }
    const sentBytes = this.doneBytes + at - Frame.PAYLOAD;
    const copiedBytes = Math.max(0, Math.min(pieceBytes - at, this.payloadBytes - sentBytes));
    const from = this.payloadAddress + sentBytes;
    if (copiedBytes > 0 && from !== address + at) copyBytes(address + at, from, copiedBytes);
    block.bytes.fill(0, at + copiedBytes, pieceBytes);

    this.doneBytes += pieceBytes;
    const checkedBytes = pieceBytes - (this.leftBytes === 0 ? Frame.CHECKSUM_BYTES : 0);
    this.checksum = crc32c(this.checksum, address, checkedBytes);
    if (this.leftBytes === 0) view.setInt32(checkedBytes, this.checksum, true);
    return pieceBytes;
  }
}

import { readSync } from "node:fs";
import { causeOf } from "../base/errno";
import { Block, memory } from "../io/block";
import { copyBytes, crc32c } from "../io/quick-calls";
import { KeyLimit } from "../table/key";
import { Entry, EntryField, Form } from "./entry";
import { FileError, damageAt } from "./file-error";
import { Frame, FrameKind, frameBytesFor, headChecksumOf, seedFor } from "./frame";
import type { Header } from "./header";

/** Where a payload goes that is only to be checked. */
export const NOWHERE = 0;

export interface Place {
  readonly offsetBytes: number;
  readonly nextAt: number;
}

/**
 * Goes through a file's frames, in order. Nothing that it gives out is unchecked, and what it
 * cannot check is a FileError. Its reads block, and suit a descriptor in direct mode.
 */
export class FrameReader {
  /** The frame that `next` found. */
  offsetBytes = 0;
  frameBytes: number = Frame.PAGE_BYTES;
  kind = FrameKind.ITEMS;
  shard = 0;
  payloadBytes = 0;
  /** Has that frame after `load`. */
  readonly block = mapped();
  /** What `nextEntry` found. */
  readonly entry = new Entry();
  private nextAt = 0;
  private endAt = 0;
  private readonly blobBlock = mapped();

  constructor(
    private readonly fd: number,
    private readonly header: Header,
  ) {
    this.entry.block = this.block;
    this.entry.view = this.block.view;
  }

  close(): void {
    for (const { address, sizeBytes } of [this.block, this.blobBlock]) {
      memory.unmap(address, sizeBytes);
    }
  }

  rewind(): void {
    this.offsetBytes = this.nextAt = this.endAt = 0;
    this.frameBytes = Frame.PAGE_BYTES;
  }

  /** Where it is within a loaded frame. */
  get place(): Place {
    return { offsetBytes: this.offsetBytes, nextAt: this.nextAt };
  }

  /** Loads that frame again, so that `nextEntry` goes on from there. */
  returnTo({ offsetBytes, nextAt }: Place): void {
    this.offsetBytes = offsetBytes;
    this.frameBytes = 0;
    this.next();
    this.load();
    this.nextAt = nextAt;
  }

  /** Reads the head of the next frame. Returns false on reaching the summary. */
  next(): boolean {
    const { view } = this.block;
    const offsetBytes = this.offsetBytes + this.frameBytes;
    this.nextAt = this.endAt = 0;
    if (offsetBytes === this.header.summaryAt) return false;
    this.payloadBytes = this.readHead(this.block, offsetBytes);
    this.offsetBytes = offsetBytes;
    this.frameBytes = frameBytesFor(this.payloadBytes);
    this.kind = view.getUint16(Frame.KIND, true);
    this.shard = view.getUint16(Frame.SHARD, true);
    const isTooLong = this.kind !== FrameKind.BLOB && this.frameBytes > Frame.MAX_BYTES;
    const isKnown = this.kind >= FrameKind.ITEMS && this.kind <= FrameKind.COLD;
    if (isTooLong || !isKnown || offsetBytes + this.frameBytes > this.header.summaryAt) {
      throw damageAt(offsetBytes);
    }
    return true;
  }

  /** Reads the frame, which is no BLOB, into `block`. */
  load(): void {
    this.readPieces(this.block, this.offsetBytes, this.payloadBytes, NOWHERE);
    const isItems = this.kind === FrameKind.ITEMS;
    this.entry.headBytes = isItems ? EntryField.ITEM_HEAD_BYTES : EntryField.VALUE_HEAD_BYTES;
    this.nextAt = Frame.PAYLOAD;
    this.endAt = Frame.PAYLOAD + this.payloadBytes;
  }

  /** Moves `entry` on through a loaded ITEMS or VALUES frame. Returns false after its last. */
  nextEntry(): boolean {
    const { entry, nextAt, endAt } = this;
    if (nextAt === endAt) return false;
    if (nextAt + entry.headBytes > endAt) throw damageAt(this.offsetBytes);
    this.nextAt = entry.moveTo(nextAt);
    const { keyBytes } = entry;
    const isSound = keyBytes > 0 && keyBytes <= KeyLimit.MAX_BYTES && entry.form <= Form.STUB;
    if (!isSound || entry.valueBytes < 0 || this.nextAt > endAt) throw damageAt(this.offsetBytes);
    return true;
  }

  /** The size of the payload of the frame at this offset. */
  payloadBytesAt(offsetBytes: number): number {
    return this.readHead(this.blobBlock, offsetBytes);
  }

  /** Copies the payload of a BLOB frame to an address, or NOWHERE. It leaves `block` alone. */
  readBlob(offsetBytes: number, payloadBytes: number, toAddress: number): void {
    this.readPieces(this.blobBlock, offsetBytes, payloadBytes, toAddress);
  }

  private readHead(block: Block, offsetBytes: number): number {
    this.read(block, offsetBytes, Frame.PAGE_BYTES);
    const checksum = headChecksumOf(block, seedFor(this.header.salt, offsetBytes));
    if (checksum !== block.view.getInt32(Frame.HEAD_CHECKSUM, true)) throw damageAt(offsetBytes);
    return block.view.getUint32(Frame.PAYLOAD_BYTES, true);
  }

  private readPieces(block: Block, offsetBytes: number, payloadBytes: number, to: number): void {
    const frameBytes = frameBytesFor(payloadBytes);
    let checksum = seedFor(this.header.salt, offsetBytes);
    for (let doneBytes = 0; ; doneBytes += block.sizeBytes) {
      const pieceBytes = Math.min(block.sizeBytes, frameBytes - doneBytes);
      this.read(block, offsetBytes + doneBytes, pieceBytes);
      const at = doneBytes === 0 ? Frame.PAYLOAD : 0;
      if (at > 0 && block.view.getUint32(Frame.PAYLOAD_BYTES, true) !== payloadBytes) break;
      const copiedBytes = doneBytes + at - Frame.PAYLOAD;
      const bytes = Math.min(pieceBytes - at, payloadBytes - copiedBytes);
      if (to !== NOWHERE && bytes > 0) copyBytes(to + copiedBytes, block.address + at, bytes);

      const isLast = doneBytes + pieceBytes === frameBytes;
      const checkedBytes = pieceBytes - (isLast ? Frame.CHECKSUM_BYTES : 0);
      checksum = crc32c(checksum, block.address, checkedBytes);
      if (!isLast) continue;
      if (checksum === block.view.getInt32(checkedBytes, true)) return;
      break;
    }
    throw damageAt(offsetBytes);
  }

  private read(block: Block, offsetBytes: number, bytes: number): void {
    if (readFully(this.fd, block, offsetBytes, bytes) < bytes) {
      throw new FileError("it is cut short");
    }
  }
}

/** Returns fewer bytes only at the end of the file. */
export function readFully(fd: number, block: Block, offsetBytes: number, bytes: number): number {
  let doneBytes = 0;
  try {
    for (let count = -1; doneBytes < bytes && count !== 0; doneBytes += count) {
      count = readSync(fd, block.bytes, doneBytes, bytes - doneBytes, offsetBytes + doneBytes);
    }
  } catch (error) {
    throw new FileError(`it cannot be read: ${causeOf(error)}`);
  }
  return doneBytes;
}

function mapped(): Block {
  return new Block(memory.map(Frame.MAX_BYTES, false), Frame.MAX_BYTES);
}

import { BlobAddress } from "./blobs";
import { type Block, NO_BLOCK, copy } from "../io/block";
import { copyBytes } from "../io/quick-calls";

export const enum ValueLimit {
  /** Values up to this size are copied from place to place. Every larger one is a blob. */
  INLINE_MAX_BYTES = 16_000,
}

/** A borrowed value: a range of a block, or a blob. Whoever keeps it copies or retains it. */
export class Value {
  block: Block = NO_BLOCK;
  at = 0;
  sizeBytes = 0;
  blob: number = BlobAddress.NONE;

  get address(): number {
    return this.blob === BlobAddress.NONE ? this.block.address + this.at : this.blob;
  }

  setInline(block: Block, at: number, sizeBytes: number): void {
    // Storing a pointer costs a write barrier, and the block seldom differs.
    if (this.block !== block) this.block = block;
    this.at = at;
    this.sizeBytes = sizeBytes;
    this.blob = BlobAddress.NONE;
  }

  setBlob(blob: number, sizeBytes: number): void {
    this.sizeBytes = sizeBytes;
    this.blob = blob;
  }

  /** Copies the first `length` bytes. */
  copyTo(to: Block, toAt: number, length: number): void {
    if (this.blob === BlobAddress.NONE) copy(to, toAt, this.block, this.at, length);
    else copyBytes(to.address + toAt, this.blob, length);
  }
}

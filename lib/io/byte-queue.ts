import { type Block, NO_BLOCK, copy } from "./block";
import type { BufferSource } from "./interfaces";

const SMALL_BYTES = 64 * 1024;

/** Contiguous first-in, first-out bytes, which hold a buffer only while there are any. */
export class ByteQueue {
  block: Block = NO_BLOCK;
  start = 0;
  end = 0;

  constructor(private readonly pool: BufferSource) {}

  get sizeBytes(): number {
    return this.end - this.start;
  }

  /** Makes room for `bytes` at `end`, which the caller then advances. The contents may move. */
  reserve(bytes: number): void {
    const { block, start, sizeBytes } = this;
    if (block !== NO_BLOCK && this.end + bytes <= block.sizeBytes) return;
    // Sliding pays only when it moves no more than was consumed.
    const slides = block !== NO_BLOCK && sizeBytes <= start && sizeBytes + bytes <= block.sizeBytes;
    if (!slides) this.block = this.pool.take(sizeBytes + bytes);
    copy(this.block, 0, block, start, sizeBytes);
    if (!slides && block !== NO_BLOCK) this.pool.give(block);
    this.start = 0;
    this.end = sizeBytes;
  }

  append(from: Block, start: number, end: number): void {
    this.reserve(end - start);
    copy(this.block, this.end, from, start, end - start);
    this.end += end - start;
  }

  /** Drops the bytes before this offset in `block`. */
  consumeTo(offset: number): void {
    this.start = offset;
    if (offset < this.end || this.block === NO_BLOCK) return;
    this.pool.give(this.block);
    this.block = NO_BLOCK;
    this.start = this.end = 0;
  }

  /** Trades a large buffer that is now mostly unused for a smaller one. */
  shrink(): void {
    const { block, start, end } = this;
    if (block.sizeBytes <= Math.max(SMALL_BYTES, 8 * (end - start))) return;
    this.block = NO_BLOCK;
    this.start = this.end = 0;
    this.append(block, start, end);
    this.pool.give(block);
  }

  clear(): void {
    this.consumeTo(this.end);
  }
}

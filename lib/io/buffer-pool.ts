import type { BlobHeap } from "./blobs";
import { Block } from "./memory";

const SMALLEST_SHIFT = 12;
const CLASS_COUNT = 20;

/** Idle buffers kept for reuse. Beyond this they go back to the heap, and so to the kernel. */
const IDLE_MAX_BYTES = 5 * 2 ** 20;

/** One thread's page-aligned buffers, in powers of two from 4 KiB. Reuse allocates nothing. */
export class BufferPool {
  /** Lent and idle together. */
  totalBytes = 0;
  private idleBytes = 0;
  private readonly idle: Block[][] = Array.from({ length: CLASS_COUNT }, () => []);

  constructor(private readonly heap: BlobHeap) {}

  get lentBytes(): number {
    return this.totalBytes - this.idleBytes;
  }

  take(minBytes: number): Block {
    const sizeClass = classOf(minBytes);
    const block = this.idle[sizeClass].pop();
    if (block !== undefined) {
      this.idleBytes -= block.sizeBytes;
      return block;
    }
    const sizeBytes = 2 ** (sizeClass + SMALLEST_SHIFT);
    this.totalBytes += sizeBytes;
    return new Block(this.heap.allocate(sizeBytes), sizeBytes);
  }

  give(block: Block): void {
    const sizeClass = classOf(block.sizeBytes);
    this.idle[sizeClass].push(block);
    this.idleBytes += block.sizeBytes;
    // Other sizes go first: they are what an earlier kind of load left behind.
    for (let step = 1; this.idleBytes > IDLE_MAX_BYTES; step++) {
      this.releaseExcess(this.idle[(sizeClass + step) % CLASS_COUNT]);
    }
  }

  private releaseExcess(blocks: Block[]): void {
    while (this.idleBytes > IDLE_MAX_BYTES) {
      const block = blocks.pop();
      if (block === undefined) return;
      this.idleBytes -= block.sizeBytes;
      this.totalBytes -= block.sizeBytes;
      this.heap.release(block.address);
    }
  }
}

function classOf(sizeBytes: number): number {
  return sizeBytes <= 1 << SMALLEST_SHIFT ? 0 : 32 - Math.clz32(sizeBytes - 1) - SMALLEST_SHIFT;
}

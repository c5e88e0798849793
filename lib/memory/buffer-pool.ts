import type { BlobHeap } from "./blobs";
import { Block } from "../io/block";

const SMALLEST_SHIFT = 12;
const CLASS_COUNT = 20;
const MIB = 2 ** 20;

/** Idle buffers that are always kept for reuse. The rest go back to the heap, and so the kernel. */
const IDLE_KEPT_BYTES = 5 * MIB;

/** Many busy connections swing the need by more than that, and each new page costs a fault. */
const enum Surplus {
  MAX_BYTES = 16 << 20,
  /** It starts to go when the load has not used it all for this long. */
  UNUSED_MS = 100,
  RELEASE_PER_TURN_BYTES = 256 << 10,
}

const RETIRED_BLOCKS_MAX = 2048;

/** One thread's page-aligned buffers, in powers of two from 4 KiB. Reuse allocates nothing. */
export class BufferPool {
  /** Lent and idle together. */
  totalBytes = 0;
  private idleBytes = 0;
  private idleMaxBytes = IDLE_KEPT_BYTES;
  private surplusUsedAtMs = 0;
  private readonly idle: Block[][] = Array.from({ length: CLASS_COUNT }, () => []);
  /**
   * The views of released buffers, by address, which the heap hands out again at the same size.
   * Only a major collection frees a view, so a stream of new ones would cause them.
   */
  private readonly retired = new Map<number, Block>();

  constructor(private readonly heap: BlobHeap) {}

  get lentBytes(): number {
    return this.totalBytes - this.idleBytes;
  }

  take(minBytes: number): Block {
    const sizeClass = classOf(minBytes);
    const block = this.idle[sizeClass].pop();
    if (block === undefined) return this.allocate(2 ** (sizeClass + SMALLEST_SHIFT));
    this.idleBytes -= block.sizeBytes;
    return block;
  }

  give(block: Block): void {
    const sizeClass = classOf(block.sizeBytes);
    this.idle[sizeClass].push(block);
    this.idleBytes += block.sizeBytes;
    // Other sizes go first: they are what an earlier kind of load left behind.
    for (let step = 1; this.idleBytes > this.idleMaxBytes; step++) {
      this.releaseExcess(this.idle[(sizeClass + step) % CLASS_COUNT]);
    }
  }

  /**
   * Keeps a surplus of idle buffers while the load uses it, up to `affordableBytes`. To be called
   * once a turn. Returns how long the next call can wait.
   */
  keepSurplus(affordableBytes: number, nowMs: number): number {
    this.idleMaxBytes = IDLE_KEPT_BYTES + Math.min(affordableBytes, Surplus.MAX_BYTES);
    if (this.idleBytes <= IDLE_KEPT_BYTES) {
      this.surplusUsedAtMs = nowMs;
      return Infinity;
    }
    const waitMs = Math.max(0, this.surplusUsedAtMs + Surplus.UNUSED_MS - nowMs);
    if (waitMs === 0) {
      const leftBytes = Math.max(IDLE_KEPT_BYTES, this.idleBytes - Surplus.RELEASE_PER_TURN_BYTES);
      this.idleMaxBytes = Math.min(this.idleMaxBytes, leftBytes);
    }
    for (let sizeClass = CLASS_COUNT - 1; this.idleBytes > this.idleMaxBytes; sizeClass--) {
      this.releaseExcess(this.idle[sizeClass]);
    }
    return waitMs;
  }

  private allocate(sizeBytes: number): Block {
    this.totalBytes += sizeBytes;
    const address = this.heap.allocate(sizeBytes);
    const block = this.retired.get(address);
    return block?.sizeBytes === sizeBytes ? block : new Block(address, sizeBytes);
  }

  private releaseExcess(blocks: Block[]): void {
    while (this.idleBytes > this.idleMaxBytes) {
      const block = blocks.pop();
      if (block === undefined) return;
      this.idleBytes -= block.sizeBytes;
      this.totalBytes -= block.sizeBytes;
      this.heap.release(block.address);
      if (this.retired.size >= RETIRED_BLOCKS_MAX) this.retired.clear();
      this.retired.set(block.address, block);
    }
  }
}

function classOf(sizeBytes: number): number {
  return sizeBytes <= 1 << SMALLEST_SHIFT ? 0 : 32 - Math.clz32(sizeBytes - 1) - SMALLEST_SHIFT;
}

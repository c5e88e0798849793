import { type Block, copy, mapBlock, memory } from "../../io/block";
import { CLASS_COUNT, Slab, chunkBytesOf, chunkCostOf, chunksPerSlab } from "../size-classes";

/** A ref is a slab's number and a chunk's index in it. */
const enum Refs {
  INDEX_BITS = 11,
  INDEX_MASK = (1 << INDEX_BITS) - 1,
  /** Slabs are mapped 1 GiB at a time, so that offsets stay small integers. */
  BLOCK_SHIFT = 14,
  BLOCK_MASK = (1 << BLOCK_SHIFT) - 1,
}

/** Empty slabs that are kept, since a size that few chunks have comes and goes all the time. */
const SPARE_SLABS_MAX = 4;

/**
 * Memory for the buckets of the cold index, which change size as they fill. The chunks of each size
 * stand side by side as on a shelf, and the last one moves into any gap. So there is nothing to
 * compact, and no more is wasted than the end of one slab for each size.
 */
export class Shelves {
  liveBytes = 0;
  private readonly blocks: Block[] = [];
  private readonly slabsByClass: number[][] = Array.from({ length: CLASS_COUNT }, () => []);
  private readonly chunkCounts = new Int32Array(CLASS_COUNT);
  private readonly spareSlabs: number[] = [];
  private readonly discardedSlabs: number[] = [];
  private untouchedSlab = 0;

  blockOf(ref: number): Block {
    return this.blocks[ref >> (Refs.INDEX_BITS + Refs.BLOCK_SHIFT)];
  }

  offsetOf(ref: number, sizeClass: number): number {
    const slabAt = ((ref >> Refs.INDEX_BITS) & Refs.BLOCK_MASK) << Slab.SHIFT;
    return slabAt + (ref & Refs.INDEX_MASK) * chunkBytesOf(sizeClass);
  }

  allocate(sizeClass: number): number {
    if (this.chunkCounts[sizeClass]++ % chunksPerSlab(sizeClass) === 0) {
      this.slabsByClass[sizeClass].push(this.takeSlab());
    }
    this.liveBytes += chunkCostOf(sizeClass);
    return this.lastRef(sizeClass);
  }

  /** Returns true if another chunk has moved to `ref`, which its owner must then be told. */
  free(ref: number, sizeClass: number): boolean {
    const last = this.lastRef(sizeClass);
    if (last !== ref) {
      const to = this.offsetOf(ref, sizeClass);
      const from = this.offsetOf(last, sizeClass);
      copy(this.blockOf(ref), to, this.blockOf(last), from, chunkBytesOf(sizeClass));
    }
    this.liveBytes -= chunkCostOf(sizeClass);
    if (--this.chunkCounts[sizeClass] % chunksPerSlab(sizeClass) === 0) {
      this.slabsByClass[sizeClass].pop();
      this.giveSlab(last);
    }
    return last !== ref;
  }

  private lastRef(sizeClass: number): number {
    const slabs = this.slabsByClass[sizeClass];
    const index = (this.chunkCounts[sizeClass] - 1) % chunksPerSlab(sizeClass);
    return (slabs[slabs.length - 1] << Refs.INDEX_BITS) | index;
  }

  private takeSlab(): number {
    const slab = this.spareSlabs.pop() ?? this.discardedSlabs.pop() ?? this.untouchedSlab++;
    if (slab >> Refs.BLOCK_SHIFT === this.blocks.length) {
      this.blocks.push(mapBlock(Slab.BYTES << Refs.BLOCK_SHIFT));
    }
    return slab;
  }

  /** `firstRef` is that of the slab's first chunk. */
  private giveSlab(firstRef: number): void {
    const slab = firstRef >> Refs.INDEX_BITS;
    if (this.spareSlabs.length < SPARE_SLABS_MAX) return void this.spareSlabs.push(slab);
    memory.discard(this.blockOf(firstRef).address + this.offsetOf(firstRef, 0), Slab.BYTES);
    this.discardedSlabs.push(slab);
  }
}

import { bug } from "../base/bug";
import { type Block, mapArray, mapBlock, memory } from "../io/block";
import { CacheLine, addPrefetch } from "../io/prefetch";
import { Exposed, type ExposedTable } from "./exposed";
import { type Item, Layout } from "./item";
import {
  CLASS_COUNT,
  chunkBytesOf,
  chunkCostOf,
  chunksPerSlab,
  Slab,
  classFor,
} from "./size-classes";

/** A ref is a slab number and a chunk's index in it: 31 bits that reach 64 GiB. */
export const enum Refs {
  INDEX_BITS = 11,
  INDEX_MASK = (1 << INDEX_BITS) - 1,
  SLAB_COUNT = 1 << 20,
  /** Slabs are mapped 1 GiB at a time, so that offsets stay small integers. */
  BLOCK_SHIFT = 14,
  BLOCK_MASK = (1 << BLOCK_SHIFT) - 1,
  BLOCK_COUNT = SLAB_COUNT >> BLOCK_SHIFT,
}

/** Where a slab's chunk of this index starts. */
export function offsetInBlock(slab: number, index: number, chunkBytes: number): number {
  return ((slab & Refs.BLOCK_MASK) << Slab.SHIFT) + index * chunkBytes;
}

/** Slab 0 is never used, so that neither a ref nor a list link of 0 means anything. */
const enum Lists {
  NO_SLAB = 0,
  NO_CHUNK = 0xffff,
  /** Where a free chunk keeps the index of the next, as a u16. */
  NEXT_FREE_AT = 2,
}

/** What the records may take, leaving slabs for the classes' unfilled ones. */
export const ARENA_MAX_BYTES = (Refs.SLAB_COUNT - 1024) * Slab.BYTES;

export const enum Prefetch {
  /** Past this, the CPU sees by itself that a record is being read from end to end. */
  MAX_BYTES = 3 * CacheLine.BYTES,
  /** Asking for more lines than a core keeps in flight would be a wait of its own. */
  REUSED_MAX_BYTES = 16 * CacheLine.BYTES,
}

/** How many of a class's slabs are compared to find one worth emptying. */
const EVACUATION_CANDIDATES = 16;

/**
 * Memory for records: slabs of equal chunks. No slab is tied to its size, since `evacuate` can
 * empty one, and an empty slab serves any size or goes back to the kernel.
 */
export class Arena {
  liveBytes = 0;
  private residentSlabs = 0;
  private readonly blocks: Block[] = [];
  private untouchedSlab = 1;
  private readonly emptySlabs: number[] = [];
  private readonly discardedSlabs: number[] = [];
  private readonly smallPagesOnly = new Set<Block>();

  private readonly slabClass = mapArray(Uint8Array, Refs.SLAB_COUNT);
  private readonly slabChunkBytes: Uint16Array;
  private readonly slabLive = mapArray(Uint16Array, Refs.SLAB_COUNT);
  /** Chunks from this index on have never been handed out. */
  private readonly slabUnused = mapArray(Uint16Array, Refs.SLAB_COUNT);
  private readonly slabFreeChunk = mapArray(Uint16Array, Refs.SLAB_COUNT);

  /** Each class has a list of its slabs that have room. */
  private readonly firstOpen = new Int32Array(CLASS_COUNT);
  private readonly nextOpen = mapArray(Int32Array, Refs.SLAB_COUNT);
  private readonly previousOpen = mapArray(Int32Array, Refs.SLAB_COUNT);
  private readonly freeChunks = new Int32Array(CLASS_COUNT);
  private evacuating: number = Lists.NO_SLAB;
  private readonly blockAddresses: Float64Array;

  constructor(exposed: ExposedTable) {
    const { buffer } = exposed.block.view;
    this.slabChunkBytes = new Uint16Array(buffer, Exposed.CHUNK_SIZES, Refs.SLAB_COUNT);
    this.blockAddresses = new Float64Array(buffer, Exposed.BLOCK_ADDRESSES, Refs.BLOCK_COUNT);
  }

  /** RAM that the arena has and no record uses. */
  get spareBytes(): number {
    return this.residentSlabs * Slab.BYTES - this.liveBytes;
  }

  readonly load = (ref: number, item: Item): void => {
    const slab = ref >> Refs.INDEX_BITS;
    const block = this.blocks[slab >> Refs.BLOCK_SHIFT];
    item.ref = ref;
    // Storing a pointer costs a write barrier, and the block seldom differs.
    if (item.block !== block) {
      item.block = block;
      item.view = block.view;
    }
    item.at = this.offsetOf(slab, ref & Refs.INDEX_MASK);
  };

  /** Loads whatever record is at a ref that may be out of date. Returns false if there is none. */
  loadIfLive(ref: number, item: Item): boolean {
    const slab = ref >> Refs.INDEX_BITS;
    // The slab may have another size by now, and chunks that were never used have any bytes.
    if (this.slabLive[slab] === 0 || (ref & Refs.INDEX_MASK) >= this.slabUnused[slab]) return false;
    this.load(ref, item);
    return item.keyBytes !== 0;
  }

  /** Adds the start of a record to the prefetch batch: all of a small one. */
  prefetch(ref: number): void {
    const chunkBytes = this.slabChunkBytes[ref >> Refs.INDEX_BITS];
    this.prefetchBytes(ref, Math.min(Prefetch.MAX_BYTES, chunkBytes));
  }

  /** The same for its fixed fields, a key of usual length, and its links. */
  prefetchHead(ref: number): void {
    this.prefetchBytes(ref, CacheLine.BYTES);
  }

  /** The same for a chunk that is soon to be freed, and so to take the next value. */
  prefetchForReuse(ref: number): void {
    const chunkBytes = this.slabChunkBytes[ref >> Refs.INDEX_BITS];
    this.prefetchBytes(ref, Math.min(Prefetch.REUSED_MAX_BYTES, chunkBytes));
  }

  /** Points `item` at a new chunk. */
  readonly allocate = (bytes: number, item: Item): void => {
    const sizeClass = classFor(bytes);
    const slab = this.firstOpen[sizeClass] || this.openSlab(sizeClass);
    const reused = this.slabFreeChunk[slab];
    const index = reused === Lists.NO_CHUNK ? this.slabUnused[slab]++ : reused;
    this.load((slab << Refs.INDEX_BITS) | index, item);
    if (reused !== Lists.NO_CHUNK) {
      this.slabFreeChunk[slab] = item.view.getUint16(item.at + Lists.NEXT_FREE_AT, true);
    }
    if (++this.slabLive[slab] === chunksPerSlab(sizeClass)) this.unlist(slab);
    this.freeChunks[sizeClass]--;
    this.liveBytes += chunkCostOf(sizeClass);
  };

  readonly free = (ref: number): void => {
    const slab = ref >> Refs.INDEX_BITS;
    const index = ref & Refs.INDEX_MASK;
    const sizeClass = this.slabClass[slab];
    const { view } = this.blocks[slab >> Refs.BLOCK_SHIFT];
    const at = this.offsetOf(slab, index);
    if (view.getUint8(at + Layout.KEY_BYTES) === 0) bug("a record was freed twice");
    view.setUint8(at + Layout.KEY_BYTES, 0);
    view.setUint16(at + Lists.NEXT_FREE_AT, this.slabFreeChunk[slab], true);
    this.slabFreeChunk[slab] = index;
    this.freeChunks[sizeClass]++;
    this.liveBytes -= chunkCostOf(sizeClass);

    const liveBefore = this.slabLive[slab]--;
    if (slab === this.evacuating) return;
    if (liveBefore === chunksPerSlab(sizeClass)) this.list(slab);
    if (liveBefore === 1) {
      this.unlist(slab);
      this.closeSlab(slab);
    }
  };

  /** Gives one empty slab back to the kernel, if there is one. */
  discardEmptySlab(): boolean {
    const slab = this.emptySlabs.pop();
    if (slab === undefined) return false;
    const block = this.blocks[slab >> Refs.BLOCK_SHIFT];
    if (!this.smallPagesOnly.has(block)) {
      memory.forbidHugePages(block.address, block.sizeBytes);
      this.smallPagesOnly.add(block);
    }
    memory.discard(block.address + this.offsetOf(slab, 0), Slab.BYTES);
    this.discardedSlabs.push(slab);
    this.residentSlabs--;
    return true;
  }

  /**
   * Empties a slab whose records fit in the gaps of its class, if there is one. `move` must
   * allocate a copy of the record in `item` and free the original.
   */
  evacuate(item: Item, move: (item: Item) => void): boolean {
    const slab = this.slabToEvacuate();
    if (slab === Lists.NO_SLAB) return false;
    this.unlist(slab);
    this.evacuating = slab;
    for (let index = 0; this.slabLive[slab] > 0; index++) {
      this.load((slab << Refs.INDEX_BITS) | index, item);
      if (item.keyBytes !== 0) move(item);
    }
    this.evacuating = Lists.NO_SLAB;
    this.closeSlab(slab);
    return true;
  }

  private slabToEvacuate(): number {
    let loosest = -1;
    let mostFreeSlabs = 1;
    for (let sizeClass = 0; sizeClass < CLASS_COUNT; sizeClass++) {
      const freeSlabs = this.freeChunks[sizeClass] / chunksPerSlab(sizeClass);
      if (freeSlabs >= mostFreeSlabs) {
        loosest = sizeClass;
        mostFreeSlabs = freeSlabs;
      }
    }
    if (loosest < 0) return Lists.NO_SLAB;
    let emptiest = this.firstOpen[loosest];
    let slab = emptiest;
    for (let seen = 0; seen < EVACUATION_CANDIDATES && slab !== Lists.NO_SLAB; seen++) {
      if (this.slabLive[slab] < this.slabLive[emptiest]) emptiest = slab;
      slab = this.nextOpen[slab];
    }
    return emptiest;
  }

  private readonly prefetchBytes = (ref: number, bytes: number): void => {
    const slab = ref >> Refs.INDEX_BITS;
    const block = this.blocks[slab >> Refs.BLOCK_SHIFT];
    const start = this.offsetOf(slab, ref & Refs.INDEX_MASK);
    for (let at = start & -CacheLine.BYTES; at < start + bytes; at += CacheLine.BYTES) {
      addPrefetch(block, at);
    }
  };

  private offsetOf(slab: number, index: number): number {
    return offsetInBlock(slab, index, this.slabChunkBytes[slab]);
  }

  private openSlab(sizeClass: number): number {
    const slab = this.emptySlabs.pop() ?? this.slabFromKernel();
    this.slabClass[slab] = sizeClass;
    this.slabChunkBytes[slab] = chunkBytesOf(sizeClass);
    this.slabUnused[slab] = 0;
    this.slabFreeChunk[slab] = Lists.NO_CHUNK;
    this.freeChunks[sizeClass] += chunksPerSlab(sizeClass);
    this.list(slab);
    return slab;
  }

  private slabFromKernel(): number {
    this.residentSlabs++;
    const slab = this.discardedSlabs.pop() ?? this.untouchedSlab++;
    if (slab >= Refs.SLAB_COUNT) bug("the arena is out of slabs");
    if (slab >> Refs.BLOCK_SHIFT === this.blocks.length) {
      const block = mapBlock(Slab.BYTES << Refs.BLOCK_SHIFT, true);
      this.blockAddresses[this.blocks.length] = block.address;
      this.blocks.push(block);
    }
    const { address } = this.blocks[slab >> Refs.BLOCK_SHIFT];
    memory.populate(address + this.offsetOf(slab, 0), Slab.BYTES);
    return slab;
  }

  private closeSlab(slab: number): void {
    const sizeClass = this.slabClass[slab];
    this.freeChunks[sizeClass] -= chunksPerSlab(sizeClass);
    this.emptySlabs.push(slab);
  }

  private list(slab: number): void {
    const sizeClass = this.slabClass[slab];
    const next = this.firstOpen[sizeClass];
    this.previousOpen[slab] = Lists.NO_SLAB;
    this.nextOpen[slab] = next;
    this.previousOpen[next] = slab;
    this.firstOpen[sizeClass] = slab;
  }

  private unlist(slab: number): void {
    const previous = this.previousOpen[slab];
    const next = this.nextOpen[slab];
    this.previousOpen[next] = previous;
    if (previous === Lists.NO_SLAB) this.firstOpen[this.slabClass[slab]] = next;
    else this.nextOpen[previous] = next;
  }
}

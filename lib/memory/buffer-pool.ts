import { bug } from "../base/bug";
import { Block } from "../io/block";
import type { BufferSource } from "../io/interfaces";
import type { BlobHeap } from "./blobs";

export const enum PoolLimit {
  SMALLEST_BYTES = 512,
  /** Direct I/O needs buffers that are aligned to at least this. */
  ALIGNED_BYTES = 4096,
  /** Idle buffers are kept for reuse as long as all the pool's together take no more than this. */
  KEPT_BYTES = 8 << 20,
}

const SMALLEST_SHIFT = 9;
const CLASS_COUNT = 23;
const RETIRED_SLABS_MAX = 1024;
const NOT_LENT = -1;

/** One allocation from the heap: a buffer of a page or more, or a page of smaller ones. */
class Slab {
  id = 0;
  /** Its place in the list of partly lent slabs, while it is there. */
  listedAt = 0;
  readonly idle: Block[] = [];
  readonly bufferCount: number;

  constructor(
    readonly address: number,
    readonly sizeBytes: number,
    readonly sizeClass: number,
  ) {
    const bufferBytes = bytesOf(sizeClass);
    this.bufferCount = sizeBytes / bufferBytes;
    for (let at = sizeBytes - bufferBytes; at >= 0; at -= bufferBytes) {
      this.idle.push(new Block(address + at, bufferBytes));
    }
  }
}

/**
 * One thread's buffers, in powers of two. Reuse allocates nothing. Those smaller than a page share
 * one, so what the pool counts is what the kernel has given, whatever the size of its pages.
 */
export class BufferPool implements BufferSource {
  /** All its slabs, lent or idle. */
  totalBytes = 0;
  lentBytes = 0;
  /** The same pool, for those who do no direct I/O and so can have smaller buffers. */
  readonly unaligned: BufferSource = {
    take: (minBytes) => this.takeUnaligned(minBytes),
    give: (block) => this.give(block),
  };
  private readonly pageBytes: number;
  /** By their id, which their lent buffers carry. */
  private readonly slabs: (Slab | undefined)[] = [];
  private readonly freeIds: number[] = [];
  private readonly partlyLent: Slab[][] = Array.from({ length: CLASS_COUNT }, () => []);
  private readonly unused: Slab[][] = Array.from({ length: CLASS_COUNT }, () => []);
  private unusedCount = 0;
  /**
   * Released slabs by address, which the heap hands out again at the same size. Only a major
   * collection frees their views, so a stream of new ones would cause such collections.
   */
  private readonly retired = new Map<number, Slab>();

  constructor(private readonly heap: BlobHeap) {
    this.pageBytes = heap.capacityFor(1);
  }

  /** The size of the buffer that `takeUnaligned` gives. */
  static capacityFor(minBytes: number): number {
    return bytesOf(classOf(minBytes));
  }

  /** A buffer that suits direct I/O. */
  take(minBytes: number): Block {
    return this.takeUnaligned(Math.max(minBytes, PoolLimit.ALIGNED_BYTES));
  }

  takeUnaligned(minBytes: number): Block {
    const sizeClass = classOf(minBytes);
    const partlyLent = this.partlyLent[sizeClass];
    const isListed = partlyLent.length > 0;
    const slab = isListed ? partlyLent[partlyLent.length - 1] : this.takeSlab(sizeClass);
    const block = slab.idle.pop() ?? bug("a slab was on offer with nothing to lend");
    if (isListed && slab.idle.length === 0) partlyLent.pop();
    if (!isListed && slab.idle.length > 0) slab.listedAt = partlyLent.push(slab) - 1;
    block.loan = slab.id;
    this.lentBytes += block.sizeBytes;
    return block;
  }

  give(block: Block): void {
    const slab = this.slabs[block.loan] ?? bug("a buffer was given back that is not lent");
    block.loan = NOT_LENT;
    this.lentBytes -= block.sizeBytes;
    const idleCount = slab.idle.push(block);
    const partlyLent = this.partlyLent[slab.sizeClass];
    if (idleCount < slab.bufferCount) {
      if (idleCount === 1) slab.listedAt = partlyLent.push(slab) - 1;
      return;
    }
    if (idleCount > 1) unlist(partlyLent, slab);
    this.unused[slab.sizeClass].push(slab);
    this.unusedCount++;
    if (this.totalBytes > PoolLimit.KEPT_BYTES) this.releaseUnused(slab.sizeClass);
  }

  private takeSlab(sizeClass: number): Slab {
    const unused = this.unused[sizeClass].pop();
    if (unused !== undefined) {
      this.unusedCount--;
      return unused;
    }
    const sizeBytes = Math.max(bytesOf(sizeClass), this.pageBytes);
    this.totalBytes += sizeBytes;
    this.releaseUnused(sizeClass);
    const address = this.heap.allocate(sizeBytes);
    const retired = this.retired.get(address);
    const slab =
      retired?.sizeClass === sizeClass ? retired : new Slab(address, sizeBytes, sizeClass);
    slab.id = this.freeIds.pop() ?? this.slabs.length;
    this.slabs[slab.id] = slab;
    return slab;
  }

  /** Sizes other than the one in demand go first: an earlier kind of load left them behind. */
  private releaseUnused(wantedClass: number): void {
    let sizeClass = wantedClass + 1;
    while (this.totalBytes > PoolLimit.KEPT_BYTES && this.unusedCount > 0) {
      const slab = this.unused[sizeClass % CLASS_COUNT].pop();
      if (slab === undefined) sizeClass++;
      else this.release(slab);
    }
  }

  private release(slab: Slab): void {
    this.unusedCount--;
    this.totalBytes -= slab.sizeBytes;
    this.slabs[slab.id] = undefined;
    this.freeIds.push(slab.id);
    this.heap.release(slab.address);
    if (this.retired.size >= RETIRED_SLABS_MAX) this.retired.clear();
    this.retired.set(slab.address, slab);
  }
}

function unlist(slabs: Slab[], slab: Slab): void {
  const last = slabs.pop() ?? bug("a partly lent slab is not listed");
  if (last === slab) return;
  slabs[slab.listedAt] = last;
  last.listedAt = slab.listedAt;
}

function classOf(sizeBytes: number): number {
  return sizeBytes <= PoolLimit.SMALLEST_BYTES
    ? 0
    : 32 - Math.clz32(sizeBytes - 1) - SMALLEST_SHIFT;
}

/** With a shift, since `**` calls a library and gives a double. */
function bytesOf(sizeClass: number): number {
  return PoolLimit.SMALLEST_BYTES * (1 << sizeClass);
}

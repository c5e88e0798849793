import { bug } from "../base/bug";
import { type Block, mapBlock, memory } from "../io/block";
import { CacheLine, addPrefetch } from "../io/prefetch";
import { type Item, Layout } from "./item";
import {
  CLASS_COUNT,
  chunkBytesOf,
  chunkCostOf,
  chunksPerPage,
  Page,
  classFor,
} from "./size-classes";

/** A ref is a page number and a chunk's index in it: 31 bits that reach 64 GiB. */
const enum Refs {
  INDEX_BITS = 11,
  INDEX_MASK = (1 << INDEX_BITS) - 1,
  PAGE_COUNT = 1 << 20,
  /** Pages are mapped 1 GiB at a time, so that offsets stay small integers. */
  BLOCK_SHIFT = 14,
  BLOCK_MASK = (1 << BLOCK_SHIFT) - 1,
}

/** Page 0 is never used, so that neither a ref nor a list link of 0 means anything. */
const enum Lists {
  NO_PAGE = 0,
  NO_CHUNK = 0xffff,
  /** Where a free chunk keeps the index of the next, as a u16. */
  NEXT_FREE_AT = 2,
}

/** What the records may take, leaving pages for the classes' unfilled ones. */
export const ARENA_MAX_BYTES = (Refs.PAGE_COUNT - 1024) * Page.BYTES;

/** Past this, the CPU sees by itself that a record is being read from end to end. */
const PREFETCH_MAX_BYTES = 3 * CacheLine.BYTES;
/** Asking for more lines than a core keeps in flight would be a wait of its own. */
const PREFETCH_REUSED_MAX_BYTES = 16 * CacheLine.BYTES;

/** How many of a class's pages are compared to find one worth emptying. */
const EVACUATION_CANDIDATES = 16;

/**
 * Memory for records: pages of equal chunks. No page is tied to its size, since `evacuate` can
 * empty one, and an empty page serves any size or goes back to the kernel.
 */
export class Arena {
  liveBytes = 0;
  private residentPages = 0;
  private readonly blocks: Block[] = [];
  private untouchedPage = 1;
  private readonly emptyPages: number[] = [];
  private readonly discardedPages: number[] = [];
  private readonly smallPagesOnly = new Set<Block>();

  private readonly pageClass = new Uint8Array(Refs.PAGE_COUNT);
  private readonly pageChunkBytes = new Uint16Array(Refs.PAGE_COUNT);
  private readonly pageLive = new Uint16Array(Refs.PAGE_COUNT);
  /** Chunks from this index on have never been handed out. */
  private readonly pageUnused = new Uint16Array(Refs.PAGE_COUNT);
  private readonly pageFreeChunk = new Uint16Array(Refs.PAGE_COUNT);

  /** Each class has a list of its pages that have room. */
  private readonly firstOpen = new Int32Array(CLASS_COUNT);
  private readonly nextOpen = new Int32Array(Refs.PAGE_COUNT);
  private readonly previousOpen = new Int32Array(Refs.PAGE_COUNT);
  private readonly freeChunks = new Int32Array(CLASS_COUNT);
  private evacuating: number = Lists.NO_PAGE;

  /** RAM that the arena holds and no record uses. */
  get spareBytes(): number {
    return this.residentPages * Page.BYTES - this.liveBytes;
  }

  readonly load = (ref: number, item: Item): void => {
    const page = ref >> Refs.INDEX_BITS;
    const block = this.blocks[page >> Refs.BLOCK_SHIFT];
    item.ref = ref;
    // Storing a pointer costs a write barrier, and the block seldom differs.
    if (item.block !== block) {
      item.block = block;
      item.view = block.view;
    }
    item.at = this.offsetOf(page, ref & Refs.INDEX_MASK);
  };

  /** Loads whatever record is at a ref that may be out of date. Returns false if there is none. */
  loadIfLive(ref: number, item: Item): boolean {
    const page = ref >> Refs.INDEX_BITS;
    // The page may have another size by now, and chunks that were never used hold any bytes.
    if (this.pageLive[page] === 0 || (ref & Refs.INDEX_MASK) >= this.pageUnused[page]) return false;
    this.load(ref, item);
    return item.keyBytes !== 0;
  }

  /** Adds the start of a record to the prefetch batch: all of a small one. */
  prefetch(ref: number): void {
    const chunkBytes = this.pageChunkBytes[ref >> Refs.INDEX_BITS];
    this.prefetchBytes(ref, Math.min(PREFETCH_MAX_BYTES, chunkBytes));
  }

  /** The same for its fixed fields, a key of usual length, and its links. */
  prefetchHead(ref: number): void {
    this.prefetchBytes(ref, CacheLine.BYTES);
  }

  /** The same for a chunk that is soon to be freed, and so to take the next value. */
  prefetchForReuse(ref: number): void {
    const chunkBytes = this.pageChunkBytes[ref >> Refs.INDEX_BITS];
    this.prefetchBytes(ref, Math.min(PREFETCH_REUSED_MAX_BYTES, chunkBytes));
  }

  /** Points `item` at a new chunk. */
  readonly allocate = (bytes: number, item: Item): void => {
    const sizeClass = classFor(bytes);
    const page = this.firstOpen[sizeClass] || this.openPage(sizeClass);
    const reused = this.pageFreeChunk[page];
    const index = reused === Lists.NO_CHUNK ? this.pageUnused[page]++ : reused;
    this.load((page << Refs.INDEX_BITS) | index, item);
    if (reused !== Lists.NO_CHUNK) {
      this.pageFreeChunk[page] = item.view.getUint16(item.at + Lists.NEXT_FREE_AT, true);
    }
    if (++this.pageLive[page] === chunksPerPage(sizeClass)) this.unlist(page);
    this.freeChunks[sizeClass]--;
    this.liveBytes += chunkCostOf(sizeClass);
  };

  readonly free = (ref: number): void => {
    const page = ref >> Refs.INDEX_BITS;
    const index = ref & Refs.INDEX_MASK;
    const sizeClass = this.pageClass[page];
    const { view } = this.blocks[page >> Refs.BLOCK_SHIFT];
    const at = this.offsetOf(page, index);
    if (view.getUint8(at + Layout.KEY_BYTES) === 0) bug("a record was freed twice");
    view.setUint8(at + Layout.KEY_BYTES, 0);
    view.setUint16(at + Lists.NEXT_FREE_AT, this.pageFreeChunk[page], true);
    this.pageFreeChunk[page] = index;
    this.freeChunks[sizeClass]++;
    this.liveBytes -= chunkCostOf(sizeClass);

    const liveBefore = this.pageLive[page]--;
    if (page === this.evacuating) return;
    if (liveBefore === chunksPerPage(sizeClass)) this.list(page);
    if (liveBefore === 1) {
      this.unlist(page);
      this.closePage(page);
    }
  };

  /** Gives one empty page back to the kernel, if there is one. */
  discardEmptyPage(): boolean {
    const page = this.emptyPages.pop();
    if (page === undefined) return false;
    const block = this.blocks[page >> Refs.BLOCK_SHIFT];
    if (!this.smallPagesOnly.has(block)) {
      memory.forbidHugePages(block.address, block.sizeBytes);
      this.smallPagesOnly.add(block);
    }
    memory.discard(block.address + this.offsetOf(page, 0), Page.BYTES);
    this.discardedPages.push(page);
    this.residentPages--;
    return true;
  }

  /**
   * Empties a page whose records fit in the gaps of its class, if there is one. `move` must
   * allocate a copy of the record in `item` and free the original.
   */
  evacuate(item: Item, move: (item: Item) => void): boolean {
    const page = this.pageToEvacuate();
    if (page === Lists.NO_PAGE) return false;
    this.unlist(page);
    this.evacuating = page;
    for (let index = 0; this.pageLive[page] > 0; index++) {
      this.load((page << Refs.INDEX_BITS) | index, item);
      if (item.keyBytes !== 0) move(item);
    }
    this.evacuating = Lists.NO_PAGE;
    this.closePage(page);
    return true;
  }

  private pageToEvacuate(): number {
    let loosest = -1;
    let mostFreePages = 1;
    for (let sizeClass = 0; sizeClass < CLASS_COUNT; sizeClass++) {
      const freePages = this.freeChunks[sizeClass] / chunksPerPage(sizeClass);
      if (freePages >= mostFreePages) {
        loosest = sizeClass;
        mostFreePages = freePages;
      }
    }
    if (loosest < 0) return Lists.NO_PAGE;
    let emptiest = this.firstOpen[loosest];
    let page = emptiest;
    for (let seen = 0; seen < EVACUATION_CANDIDATES && page !== Lists.NO_PAGE; seen++) {
      if (this.pageLive[page] < this.pageLive[emptiest]) emptiest = page;
      page = this.nextOpen[page];
    }
    return emptiest;
  }

  private readonly prefetchBytes = (ref: number, bytes: number): void => {
    const page = ref >> Refs.INDEX_BITS;
    const block = this.blocks[page >> Refs.BLOCK_SHIFT];
    const start = this.offsetOf(page, ref & Refs.INDEX_MASK);
    for (let at = start & -CacheLine.BYTES; at < start + bytes; at += CacheLine.BYTES) {
      addPrefetch(block, at);
    }
  };

  private offsetOf(page: number, index: number): number {
    return ((page & Refs.BLOCK_MASK) << Page.SHIFT) + index * this.pageChunkBytes[page];
  }

  private openPage(sizeClass: number): number {
    const page = this.emptyPages.pop() ?? this.pageFromKernel();
    this.pageClass[page] = sizeClass;
    this.pageChunkBytes[page] = chunkBytesOf(sizeClass);
    this.pageUnused[page] = 0;
    this.pageFreeChunk[page] = Lists.NO_CHUNK;
    this.freeChunks[sizeClass] += chunksPerPage(sizeClass);
    this.list(page);
    return page;
  }

  private pageFromKernel(): number {
    this.residentPages++;
    const page = this.discardedPages.pop() ?? this.untouchedPage++;
    if (page >= Refs.PAGE_COUNT) bug("the arena is out of pages");
    if (page >> Refs.BLOCK_SHIFT === this.blocks.length) {
      this.blocks.push(mapBlock(Page.BYTES << Refs.BLOCK_SHIFT, true));
    }
    const { address } = this.blocks[page >> Refs.BLOCK_SHIFT];
    memory.populate(address + this.offsetOf(page, 0), Page.BYTES);
    return page;
  }

  private closePage(page: number): void {
    const sizeClass = this.pageClass[page];
    this.freeChunks[sizeClass] -= chunksPerPage(sizeClass);
    this.emptyPages.push(page);
  }

  private list(page: number): void {
    const sizeClass = this.pageClass[page];
    const next = this.firstOpen[sizeClass];
    this.previousOpen[page] = Lists.NO_PAGE;
    this.nextOpen[page] = next;
    this.previousOpen[next] = page;
    this.firstOpen[sizeClass] = page;
  }

  private unlist(page: number): void {
    const previous = this.previousOpen[page];
    const next = this.nextOpen[page];
    this.previousOpen[next] = previous;
    if (previous === Lists.NO_PAGE) this.firstOpen[this.pageClass[page]] = next;
    else this.nextOpen[previous] = next;
  }
}

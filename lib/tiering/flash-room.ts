import type { FlashLog } from "../flash/flash-log";
import type { RamFigures } from "./tier-parts";

const RESERVE_REGIONS_MAX = 8;

/** How much room the flash has, as the decisions to write need to know it. */
export class FlashRoom {
  /** How much was live on flash when it last had to evict. Until then, its size. */
  private fullAtBytes: number;
  private hasEvicted = false;

  constructor(
    private readonly log: FlashLog,
    private readonly ram: RamFigures,
  ) {
    this.fullAtBytes = log.maxBytes;
  }

  /** Free regions to aim for: a few, so that writers seldom wait. */
  get reserveRegions(): number {
    return Math.min(RESERVE_REGIONS_MAX, 1 + (this.log.allocator.regions.count >> 6));
  }

  /** True while what is written evicts something else. */
  get isFull(): boolean {
    if (!this.hasEvicted) return false;
    const { freeCount, sparse } = this.log.allocator;
    return freeCount + sparse.length / 2 <= 2 * this.reserveRegions && !this.log.canGrow;
  }

  /** True if the flash holds more than RAM does, so that it has room for a copy of all in RAM. */
  get isAmple(): boolean {
    return this.fullAtBytes >= this.ram.limitBytes;
  }

  noteEviction(): void {
    this.fullAtBytes = this.log.allocator.liveBytes;
    this.hasEvicted = true;
  }

  /**
   * Whether this much more may be written for values that are staying in RAM. A small flash takes
   * them only up to half of what filled it. Any nearer, the write could evict a region whose values
   * would have to be written in turn, and an idle server would go on writing.
   */
  takesCopies(bytes: number): boolean {
    return this.isAmple || this.log.allocator.liveBytes + bytes < this.fullAtBytes / 2;
  }
}

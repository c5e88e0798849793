import type { ExternalAllocator } from "../flash/external-allocator";
import { Region } from "../flash/regions";

/** Below this share of live bytes, the log is worth tightening ahead of need. */
const LOOSE_BELOW = 0.56;
/** What a log may waste without being loose, so that tightening comes to rest. */
const SLACK_REGIONS = 2;
/** How many sparse regions are compared at a time. */
const CANDIDATES = 256;

export const enum Pick {
  NONE = Region.NONE,
  /** There is one, but a write or a snapshot pins it for now. */
  PINNED = -2,
}

/** Chooses which region to empty next. */
export class VictimPicker {
  private cursor = 0;

  constructor(private readonly allocator: ExternalAllocator) {}

  get isLoose(): boolean {
    const { allocator } = this;
    const excused = SLACK_REGIONS + allocator.drainingCount + allocator.quarantinedCount;
    const excusedBytes = excused * allocator.geometry.regionBytes;
    return allocator.liveBytes < LOOSE_BELOW * (allocator.allocatedBytes - excusedBytes);
  }

  /** A region under half live, and the cheapest to rewrite of those compared. */
  sparse(): number {
    const { allocator } = this;
    const { sparse, regions } = allocator;
    // Moving a span makes its other regions sparse in turn. Unless the whole log is loose, that
    // would go on round the file and gain nothing, so all of the span counts against the half.
    let lowestCost = this.isLoose ? Infinity : allocator.geometry.regionBytes / 2;
    let best: number = Pick.NONE;
    for (let left = Math.min(CANDIDATES, sparse.length); left > 0; left--) {
      this.cursor = (this.cursor + 1) % sparse.length;
      const region = sparse[this.cursor];
      const cost = regions.liveBytes[region] + regions.outsideBytes[region];
      if (cost >= lowestCost || !allocator.fileOf(region).isUp) continue;
      if (regions.pins[region] === 0) {
        best = region;
        lowestCost = cost;
      } else if (best === Pick.NONE) {
        best = Pick.PINNED;
      }
    }
    return best;
  }

  oldest(): number {
    const { files, regions } = this.allocator;
    let oldest: number = Pick.NONE;
    for (const { isUp, sealed } of files) {
      if (!isUp || sealed.count === 0) continue;
      if (oldest === Pick.NONE || regions.version[sealed.first] < regions.version[oldest]) {
        oldest = sealed.first;
      }
    }
    return oldest !== Pick.NONE && regions.pins[oldest] > 0 ? Pick.PINNED : oldest;
  }
}

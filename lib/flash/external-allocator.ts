import { assert } from "../base/assert";
import { Counter } from "../base/stats";
import { RecordFormat } from "./flash-record";
import type { Clock } from "../io/interfaces";
import { type FlashGeometry, roundUp } from "./geometry";
import { Region, RegionList, RegionState, Regions } from "./regions";

/** An extent is `region * regionBytes + offset`: a record's address in all of a shard's files. */
export const enum Extent {
  NONE = -1,
}

/** The log has this many ends. Its user sends records that will die together to the same one. */
export const enum Streams {
  COUNT = 5,
  /** Each end keeps a region part filled, so a log gets one more only for this many regions. */
  REGIONS_EACH = 16,
}

/** One end of the log. */
export class Stream {
  region: number = Region.NONE;
  /** In the open region, on a page boundary: no page is written twice. */
  cursorBytes = 0;

  constructor(readonly index: number) {}
}

/** One file's regions. */
export class FileSpace {
  regionCount = 0;
  /** False while the file cannot be written. Its free regions are then of no use. */
  isUp = true;
  readonly free: RegionList;
  /** Oldest first. */
  readonly sealed: RegionList;

  constructor(regions: Regions) {
    this.free = new RegionList(regions.previous, regions.next);
    this.sealed = new RegionList(regions.previous, regions.next);
  }
}

/**
 * Hands out flash as a log, and does no I/O. Records are appended to the open region of a stream.
 * Freeing one lowers its region's live bytes, and a region with none is reused.
 */
export class ExternalAllocator {
  readonly regions: Regions;
  readonly files: FileSpace[];
  readonly streams = Array.from({ length: Streams.COUNT }, (_, index) => new Stream(index));
  /** The sealed regions that are under half live. */
  readonly sparse: number[] = [];
  liveBytes = 0;
  usedCount = 0;
  drainingCount = 0;
  quarantinedCount = 0;
  /** That of the region that was opened last. */
  lastVersion = 0;
  /** The regions in use, in the order in which they were taken. */
  private readonly byAge: RegionList;
  private lastFile = 0;

  constructor(
    readonly geometry: FlashGeometry,
    fileCount: number,
    maxRegions: number,
    private readonly counters: Float64Array,
    private readonly randomInt32: () => number,
    private readonly clock: Pick<Clock, "nowMs">,
  ) {
    this.regions = new Regions(maxRegions);
    this.byAge = new RegionList(this.regions.older, this.regions.younger);
    this.files = Array.from({ length: fileCount }, () => new FileSpace(this.regions));
  }

  /** Free regions that can be written. */
  get freeCount(): number {
    let count = 0;
    for (const file of this.files) if (file.isUp) count += file.free.count;
    return count;
  }

  get hasFileUp(): boolean {
    for (const file of this.files) if (file.isUp) return true;
    return false;
  }

  /** All that is not free to write: live records, dead ones and padding. */
  get allocatedBytes(): number {
    const { regionBytes } = this.geometry;
    let bytes = this.usedCount * regionBytes;
    for (const { region, cursorBytes } of this.streams) {
      if (region !== Region.NONE) bytes -= regionBytes - cursorBytes;
    }
    return bytes;
  }

  /** No record was written before this, in Unix seconds. It is 0 if there is none. */
  get oldestTakenAtSeconds(): number {
    return this.byAge.count === 0 ? 0 : this.regions.takenAtSeconds[this.byAge.first];
  }

  /** The stream of this number, or the first if the log is too small to have that many. */
  streamAt(index: number): Stream {
    return this.streams[index * Streams.REGIONS_EACH <= this.regions.count ? index : 0];
  }

  regionOf(extent: number): number {
    return Math.floor(extent / this.geometry.regionBytes);
  }

  /** The bytes from this extent to the end of its region. */
  roomAt(extent: number): number {
    return (this.regionOf(extent) + 1) * this.geometry.regionBytes - extent;
  }

  /** Where a span is, `bytes` after `extent`. That is no further than its region's end. */
  follow(extent: number, bytes: number): number {
    if (bytes < this.roomAt(extent)) return extent + bytes;
    return this.regions.continuation[this.regionOf(extent)] * this.geometry.regionBytes;
  }

  seedFor(extent: number): number {
    const region = this.regionOf(extent);
    return (this.regions.salt[region] + (extent - region * this.geometry.regionBytes)) | 0;
  }

  formatAt(extent: number): RecordFormat {
    return this.regions.format[this.regionOf(extent)];
  }

  /** Adds the next region of a file, free, and returns its number. */
  addRegion(fileIndex: number): number {
    const region = this.regions.count++;
    const file = this.files[fileIndex];
    this.regions.file[region] = fileIndex;
    this.regions.indexInFile[region] = file.regionCount++;
    file.free.push(region);
    return region;
  }

  /** A stream's end, moved to a new region if this one has under `minBytes` left; or NONE. */
  beginRun(stream: Stream, minBytes: number): number {
    if (this.roomIn(stream) < minBytes) {
      this.seal(stream);
      if (this.freeCount === 0) return Extent.NONE;
      this.open(stream);
    }
    return stream.region * this.geometry.regionBytes + stream.cursorBytes;
  }

  /** Moves a stream's end past a run, whose records have been claimed. */
  endRun(stream: Stream, runBytes: number): void {
    stream.cursorBytes += runBytes;
  }

  /** Takes the space for a span from a stream's end, all of it or NONE. */
  allocateSpan(stream: Stream, recordBytes: number, hashHigh: number): number {
    const { regions } = this;
    const { regionBytes, pageBytes } = this.geometry;
    if (this.roomIn(stream) + this.freeCount * regionBytes < recordBytes) return Extent.NONE;
    const extent = this.beginRun(stream, pageBytes);
    for (let leftBytes = roundUp(recordBytes, pageBytes); ;) {
      const { region } = stream;
      const partBytes = Math.min(leftBytes, regionBytes - stream.cursorBytes);
      this.pin(region);
      stream.cursorBytes += partBytes;
      leftBytes -= partBytes;
      if (leftBytes === 0) break;
      this.seal(stream);
      this.open(stream);
      regions.continuation[region] = stream.region;
      regions.spanExtent[stream.region] = extent;
      regions.spanHashHigh[stream.region] = hashHigh;
    }
    this.claim(extent, recordBytes);
    return extent;
  }

  /** Pins each region that a record lies in. */
  pinSpan(extent: number, recordBytes: number): void {
    for (let at = extent, leftBytes = recordBytes; leftBytes > 0;) {
      const roomBytes = this.roomAt(at);
      this.pin(this.regionOf(at));
      leftBytes -= roomBytes;
      at = this.follow(at, roomBytes);
    }
  }

  /** Ends the pins that `allocateSpan` or `pinSpan` took. */
  unpinSpan(extent: number, recordBytes: number): void {
    for (let at = extent, leftBytes = recordBytes; leftBytes > 0;) {
      const region = this.regionOf(at);
      const roomBytes = this.roomAt(at);
      leftBytes -= roomBytes;
      at = this.follow(at, roomBytes);
      this.unpin(region);
    }
  }

  /** Counts a record as live, which keeps its regions from being reused. */
  claim(extent: number, recordBytes: number): void {
    this.changeLive(extent, recordBytes, 1);
  }

  /** No read of the extent may be in flight: a later write could land under it. */
  free(extent: number, recordBytes: number): void {
    this.changeLive(extent, recordBytes, -1);
  }

  pin(region: number): void {
    assert(this.regions.state[region] !== RegionState.FREE, "a free region was pinned");
    this.regions.pins[region]++;
  }

  unpin(region: number): void {
    assert(this.regions.pins[region] > 0, "a region was unpinned twice");
    this.regions.pins[region]--;
    this.classify(region);
  }

  /** Counts a write that was given up on. It may still land, so its region is not reused. */
  countStrayWrite(region: number, sign: 1 | -1): void {
    this.regions.strayWrites[region] += sign;
    this.classify(region);
  }

  /** Takes a sealed region out of the lists from which victims are picked. */
  beginDraining(region: number): void {
    assert(this.regions.state[region] === RegionState.SEALED, "only a sealed region can drain");
    this.unlistSealed(region);
    this.regions.state[region] = RegionState.DRAINING;
    this.drainingCount++;
  }

  /** Gives up a stream's open region if nothing lives in it. It may have no open run. */
  sealIfEmpty(stream: Stream): void {
    const { region } = stream;
    if (region !== Region.NONE && this.regions.liveBytes[region] === 0) this.seal(stream);
  }

  /** Ends a stream's open region. It may have no open run. */
  seal(stream: Stream): void {
    const { region } = stream;
    if (region === Region.NONE) return;
    stream.region = Region.NONE;
    this.sealRegion(region);
  }

  /** Takes a free region: to write it, or to claim an earlier run's records before `sealRegion`. */
  take(region: number, salt: number): void {
    const { regions } = this;
    assert(regions.state[region] === RegionState.FREE, "a region in use was taken");
    this.fileOf(region).free.remove(region);
    regions.state[region] = RegionState.OPEN;
    regions.version[region] = ++this.lastVersion;
    regions.salt[region] = salt;
    regions.format[region] = RecordFormat.FULL;
    regions.continuation[region] = Region.NONE;
    regions.spanExtent[region] = Extent.NONE;
    regions.takenAtSeconds[region] = this.clock.nowMs / 1000;
    this.byAge.push(region);
    this.usedCount++;
  }

  sealRegion(region: number): void {
    this.regions.state[region] = RegionState.SEALED;
    this.fileOf(region).sealed.push(region);
    this.classify(region);
  }

  fileOf(region: number): FileSpace {
    return this.files[this.regions.file[region]];
  }

  private roomIn({ region, cursorBytes }: Stream): number {
    if (region === Region.NONE || !this.fileOf(region).isUp) return 0;
    return this.geometry.regionBytes - cursorBytes;
  }

  /** The files take turns, which spreads writes, and so reads, over the devices. */
  private open(stream: Stream): void {
    const { files } = this;
    do this.lastFile = (this.lastFile + 1) % files.length;
    while (!files[this.lastFile].isUp || files[this.lastFile].free.count === 0);
    stream.region = files[this.lastFile].free.first;
    stream.cursorBytes = 0;
    this.take(stream.region, this.randomInt32());
    this.counters[Counter.tiered_regions_opened]++;
  }

  private readonly changeLive = (extent: number, recordBytes: number, sign: 1 | -1): void => {
    const { regions } = this;
    this.liveBytes += sign * recordBytes;
    for (let at = extent, leftBytes = recordBytes; leftBytes > 0;) {
      const region = this.regionOf(at);
      const partBytes = Math.min(leftBytes, this.roomAt(at));
      leftBytes -= partBytes;
      if (leftBytes > 0) at = this.follow(at, partBytes);
      regions.liveBytes[region] += sign * partBytes;
      assert(regions.state[region] !== RegionState.FREE, "an extent lies in a free region");
      assert(
        regions.liveBytes[region] >= regions.deferredBytes[region],
        "an extent was freed twice",
      );
      if (recordBytes > this.geometry.runBytes) regions.spanBytes[region] += sign * partBytes;
      if (partBytes < recordBytes) regions.outsideBytes[region] += sign * (recordBytes - partBytes);
      this.classify(region);
    }
  };

  /** Keeps a region in the lists that its live bytes and pins call for. */
  private classify(region: number): void {
    const { regions } = this;
    const state: RegionState = regions.state[region];
    if (state === RegionState.OPEN) return;
    const liveBytes = regions.liveBytes[region];
    if (liveBytes === 0 && regions.pins[region] === 0) {
      if (state === RegionState.DRAINING) this.drainingCount--;
      else if (state === RegionState.QUARANTINED) this.quarantinedCount--;
      else this.unlistSealed(region);
      if (regions.strayWrites[region] > 0) {
        regions.state[region] = RegionState.QUARANTINED;
        this.quarantinedCount++;
        return;
      }
      regions.state[region] = RegionState.FREE;
      this.fileOf(region).free.push(region);
      this.byAge.remove(region);
      this.usedCount--;
      this.counters[Counter.tiered_regions_freed]++;
    } else if (state !== RegionState.SEALED || 2 * liveBytes >= this.geometry.regionBytes) {
      this.unlistSparse(region);
    } else if (regions.sparseAt[region] === 0) {
      regions.sparseAt[region] = this.sparse.push(region);
    }
  }

  private unlistSealed(region: number): void {
    this.fileOf(region).sealed.remove(region);
    this.unlistSparse(region);
  }

  private unlistSparse(region: number): void {
    const { sparseAt } = this.regions;
    if (sparseAt[region] === 0) return;
    const last = this.sparse[this.sparse.length - 1];
    this.sparse[sparseAt[region] - 1] = last;
    sparseAt[last] = sparseAt[region];
    sparseAt[region] = 0;
    this.sparse.pop();
  }
}

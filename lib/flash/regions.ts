export const enum Region {
  NONE = -1,
}

export const enum RegionState {
  FREE,
  /** The end of a stream is in it. */
  OPEN,
  SEALED,
  /** Its records are being moved out or dropped, so that it can be reused. */
  DRAINING,
  /** Empty, but a write that was given up on can still land in it. */
  QUARANTINED,
}

/** What RAM knows of each region of a shard's flash, as one array per field. */
export class Regions {
  count = 0;
  readonly state: Uint8Array;
  readonly file: Uint8Array;
  readonly indexInFile: Int32Array;
  /** Bytes of records that are not free yet, including those whose free waits for a read. */
  readonly liveBytes: Int32Array;
  /** The part of them whose free waits for a read. */
  readonly deferredBytes: Int32Array;
  /** The rest of the live records, where they are spans that lie in other regions too. */
  readonly outsideBytes: Uint32Array;
  /** The part of the live bytes that is spans, whose values a scan does not give. */
  readonly spanBytes: Int32Array;
  /** It is not reused while it has any. A write under way has one, as does whoever scans it. */
  readonly pins: Int32Array;
  /** Writes to it that were given up on, and that the kernel still has. */
  readonly strayWrites: Uint16Array;
  /** Counts the regions opened, so it orders them by age. */
  readonly version: Float64Array;
  /** Seeds the checksums of its records, and is new at each reuse. */
  readonly salt: Int32Array;
  /** A RecordFormat. */
  readonly format: Uint8Array;
  /** Where a span that passes its end goes on. */
  readonly continuation: Int32Array;
  /** The span that it begins in the middle of, whose key is in an earlier region. */
  readonly spanExtent: Float64Array;
  readonly spanHashHigh: Int32Array;
  /** In Unix seconds. A region of an earlier run has the time at which this run took it. */
  readonly takenAtSeconds: Uint32Array;
  /** Its links in its file's list of free regions, or of sealed ones. */
  readonly previous: Int32Array;
  readonly next: Int32Array;
  /** Its links among all regions in use. */
  readonly older: Int32Array;
  readonly younger: Int32Array;
  /** One more than its index in the list of sparse regions, or 0. */
  readonly sparseAt: Int32Array;

  /** The arrays take RAM only as far as regions are added. */
  constructor(readonly maxCount: number) {
    this.state = new Uint8Array(maxCount);
    this.file = new Uint8Array(maxCount);
    this.indexInFile = new Int32Array(maxCount);
    this.liveBytes = new Int32Array(maxCount);
    this.deferredBytes = new Int32Array(maxCount);
    this.outsideBytes = new Uint32Array(maxCount);
    this.spanBytes = new Int32Array(maxCount);
    this.pins = new Int32Array(maxCount);
    this.strayWrites = new Uint16Array(maxCount);
    this.version = new Float64Array(maxCount);
    this.salt = new Int32Array(maxCount);
    this.format = new Uint8Array(maxCount);
    this.continuation = new Int32Array(maxCount);
    this.spanExtent = new Float64Array(maxCount);
    this.spanHashHigh = new Int32Array(maxCount);
    this.previous = new Int32Array(maxCount);
    this.next = new Int32Array(maxCount);
    this.older = new Int32Array(maxCount);
    this.younger = new Int32Array(maxCount);
    this.takenAtSeconds = new Uint32Array(maxCount);
    this.sparseAt = new Int32Array(maxCount);
  }

  get sizeBytes(): number {
    const bytesPerRegion = 81;
    return this.count * bytesPerRegion;
  }
}

/** Regions in order of arrival. Lists that share their links have no region in common. */
export class RegionList {
  count = 0;
  first: number = Region.NONE;
  private last: number = Region.NONE;

  constructor(
    private readonly previous: Int32Array,
    private readonly next: Int32Array,
  ) {}

  push(region: number): void {
    this.previous[region] = this.last;
    this.next[region] = Region.NONE;
    if (this.last === Region.NONE) this.first = region;
    else this.next[this.last] = region;
    this.last = region;
    this.count++;
  }

  remove(region: number): void {
    const previous = this.previous[region];
    const next = this.next[region];
    if (previous === Region.NONE) this.first = next;
    else this.next[previous] = next;
    if (next === Region.NONE) this.last = previous;
    else this.previous[next] = previous;
    this.count--;
  }
}

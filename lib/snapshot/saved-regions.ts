import { Extent, type ExternalAllocator } from "../flash/external-allocator";
import { flashRecordBytes } from "../flash/flash-record";
import { Region } from "../flash/regions";
import { RegionField } from "./region-entry";

/**
 * The regions that a state's stubs point into, as this run has them. They may have other numbers
 * now, and some are gone if a flash file has shrunk. None is reused or emptied before `seal`.
 */
export class SavedRegions {
  /** By saved number: one more than the present one, or 0. */
  private numbers = new Int32Array(0);
  /** Oldest first. */
  private readonly taken: number[] = [];
  private readonly regionsByFile: number[][];
  private readonly regionBytes: number;

  /** `fileIndices` has the present index of each of the saved files. */
  constructor(
    private readonly allocator: ExternalAllocator,
    fileIndices: readonly number[],
  ) {
    const { regions } = allocator;
    const byFile = allocator.files.map((): number[] => []);
    for (let region = 0; region < regions.count; region++)
      byFile[regions.file[region]].push(region);
    this.regionsByFile = fileIndices.map((index) => byFile[index]);
    this.regionBytes = allocator.geometry.regionBytes;
  }

  /** Takes the region of one entry. Its links stay in the saved numbers until `link`. */
  add(view: DataView, at: number): void {
    const { regions } = this.allocator;
    const file = view.getUint16(at + RegionField.FILE, true);
    const region = this.regionsByFile
      .at(file)
      ?.at(view.getUint32(at + RegionField.INDEX_IN_FILE, true));
    if (region === undefined) return;
    this.allocator.take(region, view.getInt32(at + RegionField.SALT, true));
    regions.format[region] = view.getUint16(at + RegionField.FORMAT, true);
    regions.continuation[region] = view.getInt32(at + RegionField.CONTINUATION, true);
    regions.spanHashHigh[region] = view.getInt32(at + RegionField.SPAN_HASH_HIGH, true);
    regions.spanExtent[region] = view.getFloat64(at + RegionField.SPAN_EXTENT, true);
    this.taken.push(region);

    const saved = view.getUint32(at + RegionField.NUMBER, true);
    if (saved >= this.numbers.length) {
      const numbers = new Int32Array(2 * saved + 1);
      numbers.set(this.numbers);
      this.numbers = numbers;
    }
    this.numbers[saved] = region + 1;
  }

  /** Once, after the last `add`. */
  link(): void {
    const { continuation, spanExtent } = this.allocator.regions;
    for (const region of this.taken) {
      continuation[region] = this.regionFor(continuation[region]);
      spanExtent[region] = this.translate(spanExtent[region]);
    }
  }

  /** Where a saved record is now, or NONE unless all of it is there. */
  extentFor(
    savedExtent: number,
    keyBytes: number,
    valueBytes: number,
    hasClientFlags: boolean,
  ): number {
    const { allocator, regionBytes } = this;
    const extent = this.translate(savedExtent);
    if (extent === Extent.NONE) return extent;
    const format = allocator.formatAt(extent);
    const recordBytes = flashRecordBytes(keyBytes, valueBytes, hasClientFlags, format);
    let region = allocator.regionOf(extent);
    for (let left = recordBytes - allocator.roomAt(extent); left > 0; left -= regionBytes) {
      region = allocator.regions.continuation[region];
      if (region === Region.NONE) return Extent.NONE;
    }
    return extent;
  }

  /** Once every stub has claimed its record. */
  seal(): void {
    for (const region of this.taken) this.allocator.sealRegion(region);
  }

  /** From 0 for a record in the oldest region, up to 1. */
  ageRankOf(extent: number): number {
    const { allocator, taken } = this;
    const { version } = allocator.regions;
    return (version[allocator.regionOf(extent)] - version[taken[0]]) / taken.length;
  }

  /** Where a saved record that lies in one region is now, or NONE. */
  translate(savedExtent: number): number {
    const { regionBytes } = this;
    const saved = Math.floor(savedExtent / regionBytes);
    const region = this.regionFor(saved);
    return region === Region.NONE ? Extent.NONE : savedExtent + (region - saved) * regionBytes;
  }

  /** The present number of a saved region, or NONE. */
  regionFor(saved: number): number {
    return saved >= 0 && saved < this.numbers.length ? this.numbers[saved] - 1 : Region.NONE;
  }
}

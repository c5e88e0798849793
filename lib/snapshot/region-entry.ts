import { RegionState, type Regions } from "../flash/regions";

/** One entry of a REGIONS frame. Fields are byte offsets. */
export const enum RegionField {
  NUMBER = 0, //          u32; an extent is this times the size of a region, plus an offset
  FILE = 4, //            u16, an index into the shard's flash files
  FORMAT = 6, //          u16, a RecordFormat; always 0 in version 1
  INDEX_IN_FILE = 8, //   u32
  SALT = 12, //           u32
  CONTINUATION = 16, //   i32: the region in which a record that passes its end goes on, or -1
  SPAN_HASH_HIGH = 20, // u32: of the key whose record it begins in the middle of
  SPAN_EXTENT = 24, //    f64: of that record, or -1
  SIZE_BYTES = 32,
}

/** Oldest first. */
export function regionsInUse(regions: Regions): number[] {
  const used: number[] = [];
  for (let region = 0; region < regions.count; region++) {
    const state: RegionState = regions.state[region];
    if (state !== RegionState.FREE) used.push(region);
  }
  return used.sort((a, b) => regions.version[a] - regions.version[b]);
}

export function writeRegionEntry(
  view: DataView,
  at: number,
  regions: Regions,
  region: number,
): void {
  view.setUint32(at + RegionField.NUMBER, region, true);
  view.setUint16(at + RegionField.FILE, regions.file[region], true);
  view.setUint16(at + RegionField.FORMAT, regions.format[region], true);
  view.setUint32(at + RegionField.INDEX_IN_FILE, regions.indexInFile[region], true);
  view.setInt32(at + RegionField.SALT, regions.salt[region], true);
  view.setInt32(at + RegionField.CONTINUATION, regions.continuation[region], true);
  view.setInt32(at + RegionField.SPAN_HASH_HIGH, regions.spanHashHigh[region], true);
  view.setFloat64(at + RegionField.SPAN_EXTENT, regions.spanExtent[region], true);
}

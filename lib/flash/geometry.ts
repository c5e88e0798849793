import { type FlashFile, FlashLayout } from "./flash-file";

/** Sizes on flash. Each is a power of two, and a multiple of the one before. */
export interface FlashGeometry {
  pageBytes: number;
  /**
   * The largest write: 16 KiB or more, so that it has room for any inline value. A record that is larger
   * is a span, and may cross runs and regions.
   */
  runBytes: number;
  /** What is filled, emptied and reused as one. At least two runs. */
  regionBytes: number;
  /** How much a file grows by. */
  growBytes: number;
}

const KIB = 2 ** 10;
const MIB = 2 ** 20;

export function geometryFor(files: readonly FlashFile[]): FlashGeometry {
  const totalBytes = files.reduce((sum, file) => sum + file.maxBytes, 0);
  // Small files get small regions, so that the few kept open or free are not much of them.
  const isSmall = totalBytes < 64 * MIB;
  return {
    pageBytes: Math.max(...files.map((file) => file.pageBytes)),
    runBytes: isSmall ? 64 * KIB : 128 * KIB,
    regionBytes: isSmall ? 256 * KIB : MIB,
    growBytes: 256 * MIB,
  };
}

export function regionsIn(fileBytes: number, geometry: FlashGeometry): number {
  return Math.floor((fileBytes - FlashLayout.HEADER_BYTES) / geometry.regionBytes);
}

/** Right past 2^32 too, unlike masking. */
export function roundUp(bytes: number, unit: number): number {
  return Math.ceil(bytes / unit) * unit;
}

export function roundDown(bytes: number, unit: number): number {
  return Math.floor(bytes / unit) * unit;
}

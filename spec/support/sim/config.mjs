import { FlashLayout } from "../../../dist/flash/flash-file.js";

export const KIB = 2 ** 10;
export const MIB = 2 ** 20;

/** A flash file of this many regions, of which it starts with `firstRegions`. */
export function fileOf(geometry, regions, firstRegions = regions) {
  return {
    sizeBytes: FlashLayout.HEADER_BYTES + firstRegions * geometry.regionBytes,
    maxBytes: FlashLayout.HEADER_BYTES + regions * geometry.regionBytes,
  };
}

export const GEOMETRY = {
  pageBytes: 4 * KIB,
  runBytes: 16 * KIB,
  regionBytes: 64 * KIB,
  growBytes: 512 * KIB,
};

/** Every value is written at once, and a loose log is tightened at once. */
export const PLAIN_WRITES = {
  defragThreshold: 1,
  writePolicy: "eager",
  itemAgeSeconds: undefined,
  lowTtlSeconds: 600,
  admission: true,
  writeBudgetBytesPerSecond: Infinity,
  maxWriteWaitMs: Infinity,
  refills: false,
};

/** A shard's settings, at a scale where a few hundred values turn the whole log over. */
export const DEFAULTS = {
  memoryBytes: 4 * MIB,
  maxItemBytes: MIB,
  evictions: true,
  cooling: true,
  offloadThreshold: 0.5,
  uploadThreshold: 0.1,
  ...PLAIN_WRITES,
  writeDepth: 4,
  minValueBytes: 64,
  isMinValueFixed: false,
  coldKeys: true,
  readAreaBytes: 64 * KIB,
  geometry: GEOMETRY,
  /** With none, it is a RAM cache. */
  files: [fileOf(GEOMETRY, 32)],
};

export function randomConfig(random) {
  const runBytes = random.pick([16, 16, 16, 32, 64]) * KIB;
  const regionBytes = Math.min(256 * KIB, runBytes * random.pick([2, 4, 4, 8, 16]));
  const hasLargeValues = random.chance(0.12);
  const geometry = {
    pageBytes: Math.min(runBytes, random.pick([4, 4, 4, 4, 4, 8, 16, 64]) * KIB),
    runBytes,
    regionBytes,
    growBytes: regionBytes * random.pick([1, 4, 16]),
  };
  const files = Array.from({ length: random.pick([0, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3]) }, () => {
    const regions = hasLargeValues
      ? Math.floor(random.scaled(4 * MIB, 40 * MIB) / regionBytes)
      : random.scaled(6, Math.min(160, (12 * MIB) / regionBytes));
    return fileOf(geometry, regions, random.chance(0.5) ? regions : random.between(1, regions));
  });
  const memoryBytes = random.scaled(256 * KIB, 16 * MIB);
  return {
    memoryBytes,
    // The command line holds -I to half of -m.
    maxItemBytes: Math.floor(Math.min(memoryBytes / 2, random.pick([0.1, 0.5, 1]) * MIB)),
    evictions: random.chance(0.85),
    cooling: random.chance(0.7),
    offloadThreshold: random.pick([0, 0.2, 0.5, 0.5, 0.5, 1]),
    uploadThreshold: random.pick([0, 0.1, 0.1, 0.1, 0.6, 1]),
    writeDepth: random.pick([1, 1, 2, 4, 16, 200]),
    minValueBytes: random.pick([64, 64, 64, 64, 500, 5000]),
    readAreaBytes: random.pick([0, 16, 256]) * KIB,
    geometry,
    files,
    hasLargeValues,
  };
}

/** Drawn from a generator of their own, so that a new one leaves the rest of each seed as it was. */
export function randomWriteSettings(random, { evictions }) {
  return {
    defragThreshold: random.pick([0, 0.05, 0.05, 0.5, 1]),
    writePolicy: random.pick(["auto", "auto", "eager", "eager", "lazy"]),
    itemAgeSeconds: random.chance(0.15) ? random.pick([0, 1, 5]) : undefined,
    lowTtlSeconds: random.pick([0, 5, 600]),
    admission: random.chance(0.85),
    writeBudgetBytesPerSecond: random.chance(0.2) ? random.scaled(MIB / 2, 50 * MIB) : Infinity,
    maxWriteWaitMs: evictions && random.chance(0.2) ? random.pick([0, 1, 20, 500]) : Infinity,
    /** Whether clients store what they have missed, which is what admission acts on. */
    refills: random.chance(0.3),
  };
}

/** Likewise. */
export function randomColdSettings(random) {
  return {
    coldKeys: random.chance(0.85),
    isMinValueFixed: random.chance(0.3),
    coldTagBits: random.pick([16, 16, 8]),
  };
}

/** Changes a shard's settings so that RAM is far too small for the keys that its flash can hold. */
export function crowded(config, random, coldTagBits) {
  const { geometry } = config;
  const memoryBytes = random.scaled(48 * KIB, 192 * KIB);
  const fileCount = random.pick([1, 1, 1, 2]);
  const files = Array.from({ length: fileCount }, () => {
    const bytes = (memoryBytes * random.scaled(12, 80)) / fileCount;
    const regions = Math.max(8, Math.min(160, Math.ceil(bytes / geometry.regionBytes)));
    return fileOf(geometry, regions, random.chance(0.5) ? regions : random.between(1, regions));
  });
  const maxItemBytes = Math.floor(memoryBytes / 2);
  const cold = {
    coldKeys: true,
    coldTagBits,
    isCrowded: true,
    isMinValueFixed: random.chance(0.1),
  };
  return {
    ...config,
    ...cold,
    memoryBytes,
    maxItemBytes,
    files,
    minValueBytes: 64,
    hasLargeValues: false,
  };
}

export const enum Slab {
  BYTES = 65536,
  SHIFT = 16,
  CHUNK_MIN_BYTES = 32,
  /** Fits the largest record: a header, the longest key and an inline value. */
  CHUNK_MAX_BYTES = 16384,
}

function listChunkSizes(): number[] {
  const sizes: number[] = [];
  for (let wanted: number = Slab.CHUNK_MIN_BYTES; wanted <= Slab.CHUNK_MAX_BYTES;) {
    // Stretch to the largest size that puts as many chunks on a slab.
    const size = Math.floor(Slab.BYTES / Math.floor(Slab.BYTES / wanted)) & ~3;
    sizes.push(size);
    // The finest steps go where the records of values on flash fall.
    const step = size < 96 ? 4 : size < 512 ? 8 : Math.ceil(size * 0.015) * 4;
    wanted = size + step;
  }
  return sizes;
}

const CHUNK_BYTES = Int32Array.from(listChunkSizes());
const CHUNKS_PER_SLAB = CHUNK_BYTES.map((size) => Slab.BYTES / size);
const CHUNK_COST_BYTES = CHUNKS_PER_SLAB.map((count) => Slab.BYTES / count);

export const CLASS_COUNT = CHUNK_BYTES.length;

const CLASS_BY_WORDS = new Uint8Array(Slab.CHUNK_MAX_BYTES / 4 + 1);
for (let words = 0, sizeClass = 0; words < CLASS_BY_WORDS.length; words++) {
  if (words * 4 > CHUNK_BYTES[sizeClass]) sizeClass++;
  CLASS_BY_WORDS[words] = sizeClass;
}

export function classFor(bytes: number): number {
  return CLASS_BY_WORDS[(bytes + 3) >> 2];
}

export function chunkBytesOf(sizeClass: number): number {
  return CHUNK_BYTES[sizeClass];
}

export function chunksPerSlab(sizeClass: number): number {
  return CHUNKS_PER_SLAB[sizeClass];
}

/** A chunk with its share of what is left over at the end of its slab. */
export function chunkCostOf(sizeClass: number): number {
  return CHUNK_COST_BYTES[sizeClass];
}

import { type Block, mapBlock } from "../io/block";
import { storeFirst, storeLast } from "../io/ordering";

/**
 * What other threads need to look keys up in a shard's table, beside its buckets and records. Only
 * the owner writes it. Fields are byte offsets.
 */
export const enum Exposed {
  /** u32, Unix seconds. From then on the table may hold items that were flushed. */
  TRUSTED_UNTIL = 0,
  /** u32: 1 if a key that is not in the table may be in the shard all the same. */
  HAS_COLD_KEYS = 4,
  /** u32: how many leading bits of a hash index the directory. */
  DEPTH = 8,
  FINGERPRINTS_ADDRESS = 16, // f64
  REFS_ADDRESS = 24, // f64
  /** f64 for each of the arena's blocks, or 0. */
  BLOCK_ADDRESSES = 64,
  /** i32 for each stripe. */
  VERSIONS = 4096,
  /** u16 for each slab: the size of its chunks. */
  CHUNK_SIZES = 8192,
  /** i32 for each entry: a segment. */
  DIRECTORY = CHUNK_SIZES + (2 << 20),
  DEPTH_MAX = 22,
  SIZE_BYTES = DIRECTORY + (4 << DEPTH_MAX),
}

/** Segments whose numbers differ by a multiple of COUNT share a version. */
export const enum Stripe {
  COUNT = 1024,
  MASK = COUNT - 1,
}

const FOR_EVER = 0xffffffff;

/**
 * The owner's half of the sequence locks under which other threads read its table: see
 * TableReader for theirs. A stripe's version is odd from before the first change to any of its
 * segments, or to their records, until `endChanges`. Ending late is always safe, since a reader
 * that meets an odd version leaves its get to the owner. A shard without readers never ends them.
 */
export class ExposedTable {
  readonly block: Block = mapBlock(Exposed.SIZE_BYTES);
  private readonly header = new Uint32Array(this.block.view.buffer, 0, Exposed.DEPTH / 4);
  private readonly versions = new Int32Array(
    this.block.view.buffer,
    Exposed.VERSIONS,
    Stripe.COUNT,
  );
  private readonly changing = new Int32Array(Stripe.COUNT);
  private changingCount = 0;

  constructor() {
    this.setFlushTime(Infinity);
  }

  /** Must come before any change that could alter what a get of one of its keys returns. */
  beginChange(segment: number): void {
    const stripe = segment & Stripe.MASK;
    if ((this.versions[stripe] & 1) === 0) this.makeOdd(stripe);
  }

  /** The same for all segments, before the directory doubles. */
  beginChangeOfAll(): void {
    for (let stripe = 0; stripe < Stripe.COUNT; stripe++) this.beginChange(stripe);
  }

  /** Only between commands, when every item is whole. */
  endChanges(): void {
    const { versions, changing } = this;
    while (this.changingCount > 0) {
      const stripe = changing[--this.changingCount];
      storeLast(versions, stripe, (versions[stripe] + 1) | 0);
    }
  }

  /** From this Unix time on, all gets go to the owner. It may be Infinity. */
  setFlushTime(atSeconds: number): void {
    Atomics.store(this.header, Exposed.TRUSTED_UNTIL / 4, Math.min(FOR_EVER, atSeconds));
  }

  /** While it is set, all misses go to the owner. It must be set before a key leaves the table. */
  setHasColdKeys(hasColdKeys: boolean): void {
    Atomics.store(this.header, Exposed.HAS_COLD_KEYS / 4, Number(hasColdKeys));
  }

  private makeOdd(stripe: number): void {
    const { versions } = this;
    this.changing[this.changingCount++] = stripe;
    storeFirst(versions, stripe, (versions[stripe] + 1) | 0);
  }
}

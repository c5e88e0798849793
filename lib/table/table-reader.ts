import { Block, equal } from "../io/block";
import { loadFirst } from "../io/ordering";
import { CacheLine, addPrefetch, addPrefetchIn } from "../io/prefetch";
import { copyIfUnchanged } from "../io/quick-calls";
import { Prefetch, Refs, offsetInBlock } from "./arena";
import { Geometry, Slot, matchesAmong, slotOfMatch } from "./buckets";
import { firstHome, likelySlotOf, probationFor, secondHome } from "./dash-table";
import { directoryIndexOf } from "./directory";
import { Exposed, Stripe } from "./exposed";
import { type Item, Layout, Ref } from "./item";
import type { Key } from "./key";
import { HashBits } from "./key-hasher";
import { Slab } from "./size-classes";
import { isSecure } from "./two-queue";

export const enum Finding {
  ABSENT,
  FOUND,
  /** Nothing could be proved, so only the owner can say. */
  UNSURE,
}

/**
 * Looks keys up in another thread's table, which may be changing, and writes nothing to it.
 *
 * A lookup notes its segment's version, finds a ref, and has the addon copy that record and then
 * read the version again. If that was even and is the same, no change lay between, so the copy is
 * of one moment. Until then all that was loaded may be rubbish: it is used only to choose where to
 * look, within bounds, in memory that stays mapped while any worker serves. No record is read in
 * place, so nothing ever parses a torn one.
 *
 * No later load passes the first load of the version: see `loadFirst`. The addon puts an acquire
 * fence before the second, so no earlier load comes after that.
 */
export class TableReader {
  private readonly exposed: Block;
  private readonly header: Uint32Array;
  private readonly blockAddresses: Float64Array;
  private readonly versions: Int32Array;
  private readonly chunkSizes: Uint16Array;
  private readonly directory: Int32Array;
  /**
   * The views below reach this many segments, and grow with the table. V8 takes a view's size for
   * memory in use, and would answer each of full size with a major collection.
   */
  private segmentsInView = 0;
  private fingerprintBlock!: Block;
  private refBlock!: Block;
  private fingerprintWords!: Int32Array;
  private refs!: Int32Array;
  /** Those of the present lookup. */
  private stripe = 0;
  private version = 0;

  /** `address` is that of the owner's ExposedTable. */
  constructor(address: number) {
    this.exposed = new Block(address, Exposed.SIZE_BYTES);
    const { buffer } = this.exposed.view;
    this.header = new Uint32Array(buffer, 0, Exposed.FINGERPRINTS_ADDRESS / 4);
    this.blockAddresses = new Float64Array(buffer, Exposed.BLOCK_ADDRESSES, Refs.BLOCK_COUNT);
    this.versions = new Int32Array(buffer, Exposed.VERSIONS, Stripe.COUNT);
    this.chunkSizes = new Uint16Array(buffer, Exposed.CHUNK_SIZES, Refs.SLAB_COUNT);
    this.directory = new Int32Array(buffer, Exposed.DIRECTORY);
    this.widenViews(0);
  }

  /**
   * If the key is FOUND, expired or not, its record has been copied to where `copy` points, which
   * must have room for the largest. `copy.ref` and `copy.slot` then say where the record was.
   */
  find(key: Key, nowSeconds: number, copy: Item): Finding {
    const { header } = this;
    const segment = this.segmentOf(key.hashHigh);
    this.stripe = segment & Stripe.MASK;
    this.version = loadFirst(this.versions, this.stripe);
    // The first look at the directory only chose the version. This one is under its protection.
    if ((this.version & 1) !== 0 || this.segmentOf(key.hashHigh) !== segment) return Finding.UNSURE;
    if (nowSeconds >= header[Exposed.TRUSTED_UNTIL / 4]) return Finding.UNSURE;

    const fingerprint = key.hashLow & HashBits.FINGERPRINT_MASK;
    const home = firstHome(segment, key.hashLow);
    let finding = this.findIn(home, key, copy);
    if (finding === Finding.ABSENT) finding = this.findIn(secondHome(home, fingerprint), key, copy);
    if (finding === Finding.ABSENT) finding = this.findIn(probationFor(home), key, copy);
    if (finding !== Finding.ABSENT) return finding;
    const isProved = header[Exposed.HAS_COLD_KEYS / 4] === 0 && this.copyChunk(copy, 0, 0);
    return isProved ? Finding.ABSENT : Finding.UNSURE;
  }

  /** For the item last found. It is only a hint, as the bucket may have changed since. */
  isSecure({ rank, slot }: Item): boolean {
    const at = (slot & ~Geometry.SLOT_MASK) + Geometry.PROTECTED_AT;
    return isSecure(rank, slot, this.fingerprintBlock.view.getUint8(at));
  }

  /** The first of a lookup's three prefetches, each of which needs the last one's lines. */
  prefetchFingerprints(hashHigh: number, hashLow: number): number {
    const home = firstHome(this.segmentOf(hashHigh), hashLow);
    addPrefetch(this.fingerprintBlock, home << Geometry.SLOT_SHIFT);
    return home;
  }

  /** Returns the slot that the fingerprint points to, or Slot.NONE. */
  prefetchSlot(home: number, fingerprint: number): number {
    const slot = likelySlotOf(this.fingerprintWords, home, fingerprint);
    if (slot !== Slot.NONE) addPrefetch(this.refBlock, 4 * slot);
    else addPrefetch(this.fingerprintBlock, probationFor(home) << Geometry.SLOT_SHIFT);
    return slot;
  }

  prefetchRecord(slot: number): void {
    const ref = this.refs[slot];
    const slab = ref >> Refs.INDEX_BITS;
    const chunkBytes = this.chunkSizes[slab];
    const start = offsetInBlock(slab, ref & Refs.INDEX_MASK, chunkBytes);
    const end = start + Math.min(Prefetch.MAX_BYTES, chunkBytes);
    for (let at = start & -CacheLine.BYTES; at < end; at += CacheLine.BYTES) {
      addPrefetchIn(this.blockAddresses, slab >> Refs.BLOCK_SHIFT, at);
    }
  }

  private segmentOf(hashHigh: number): number {
    const segment = this.directory[directoryIndexOf(hashHigh, this.header[Exposed.DEPTH / 4])];
    if (segment >= this.segmentsInView) this.widenViews(segment);
    return segment;
  }

  private findIn(bucket: number, key: Key, copy: Item): Finding {
    const fingerprint = key.hashLow & HashBits.FINGERPRINT_MASK;
    let left = matchesAmong(this.fingerprintWords, bucket, fingerprint);
    for (; left !== 0; left &= left - 1) {
      copy.slot = slotOfMatch(bucket, left);
      if (!this.copyRecord(this.refs[copy.slot], copy)) return Finding.UNSURE;
      if (copy.keyBytes !== key.sizeBytes) continue;
      if (equal(copy.block, copy.at + Layout.KEY, key.block, key.at, key.sizeBytes)) {
        return Finding.FOUND;
      }
    }
    return Finding.ABSENT;
  }

  /** The ref may be long out of date, and its slab cut into chunks of another size since. */
  private copyRecord(ref: number, copy: Item): boolean {
    const slab = ref >> Refs.INDEX_BITS;
    const blockAddress = this.blockAddresses[slab >> Refs.BLOCK_SHIFT];
    const chunkBytes = this.chunkSizes[slab];
    const index = ref & Refs.INDEX_MASK;
    const isInSlab = (index + 1) * chunkBytes <= Slab.BYTES;
    if (ref === Ref.NONE || blockAddress === 0 || !isInSlab) return false;
    copy.ref = ref;
    return this.copyChunk(copy, blockAddress + offsetInBlock(slab, index, chunkBytes), chunkBytes);
  }

  /** Returns false if the version has moved since the lookup began. */
  private copyChunk(copy: Item, fromAddress: number, sizeBytes: number): boolean {
    const versionAddress = this.exposed.address + Exposed.VERSIONS + 4 * this.stripe;
    const toAddress = copy.block.address + copy.at;
    return copyIfUnchanged(toAddress, fromAddress, sizeBytes, versionAddress, this.version);
  }

  private widenViews(segment: number): void {
    const { view } = this.exposed;
    this.segmentsInView = Math.min(Geometry.SEGMENTS_MAX, 2 * segment + 64);
    const places = this.segmentsInView * Geometry.SEGMENT_PLACES;
    this.fingerprintBlock = new Block(view.getFloat64(Exposed.FINGERPRINTS_ADDRESS, true), places);
    this.refBlock = new Block(view.getFloat64(Exposed.REFS_ADDRESS, true), 4 * places);
    this.fingerprintWords = new Int32Array(this.fingerprintBlock.view.buffer);
    this.refs = new Int32Array(this.refBlock.view.buffer);
  }
}

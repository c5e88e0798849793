import { type Block, mapBlock, memory } from "../io/block";
import type { Key } from "./key";

/** What an item has shown so far. */
export const enum Merit {
  /** Not used since it was stored. */
  NEW,
  /** Likewise, but it was stored soon after being evicted. */
  RETURNED,
  /** It is protected, or has been. */
  PROVEN,
  COUNT,
}

/** An entry is 14 bits of a key's hash, then its Merit. */
const enum Entry {
  EMPTY = 0,
  TAG_SHIFT = 2,
  TAG_MASK = 0x3fff,
  MERIT_MASK = 3,
  /** In place of the merit, once the key's return has been counted. */
  WANTED = Merit.COUNT,
  BYTES = 2,
}

export const GHOST_BYTES_PER_ITEM = 1.5;
const ENTRIES_MIN = 16;
const ENTRIES_MAX = 2 ** 29;
/** The tallies fade by this factor at a time. */
const FADE = 7 / 8;
/** They reach back over half the table's length in evictions, within these bounds. */
const MEMORY_MIN_EVICTIONS = 256;
const MEMORY_MAX_EVICTIONS = 16384;

/**
 * Fingerprints of recently evicted keys, each in the one place that its hash picks, until another
 * takes it. Every entry ends with its key being asked for or with being overwritten, and the
 * latter is as likely for one as for another. So the odds of the first end against the second
 * measure, for each merit, the hits that are lost by evicting such items.
 */
export class Ghosts {
  private readonly block: Block;
  private readonly entries: Uint16Array;
  private length = 0;
  private evictionsToFade = 0;
  private readonly returns = new Float64Array(Merit.COUNT);
  private readonly overwrites = new Float64Array(Merit.COUNT);
  private readonly odds = Float64Array.of(0, 1, 1);

  constructor(
    entriesMax = ENTRIES_MAX,
    private readonly memoryMinEvictions = MEMORY_MIN_EVICTIONS,
  ) {
    this.block = mapBlock(entriesMax * Entry.BYTES, entriesMax === ENTRIES_MAX);
    this.entries = new Uint16Array(this.block.view.buffer);
  }

  /** That an evicted item of this merit is soon asked for again. */
  oddsOfReturn(merit: Merit): number {
    return this.odds[merit];
  }

  /** Follows the number of items, but seldom, since a new length forgets every key. */
  fit(itemCount: number): void {
    const paidFor = Math.min(this.entries.length, (itemCount * GHOST_BYTES_PER_ITEM) / Entry.BYTES);
    const most = Math.max(ENTRIES_MIN, paidFor);
    if (this.length <= most && this.length >= 0.7 * most) return;
    const length = Math.floor(0.9 * most);
    if (length < this.length) {
      const { address } = this.block;
      memory.discard(address + length * Entry.BYTES, (this.length - length) * Entry.BYTES);
    }
    this.length = length;
  }

  /** Only after a `fit`. */
  add(key: Key, merit: Merit): void {
    const index = this.indexOf(key);
    const old = this.entries[index];
    const oldMerit = old & Entry.MERIT_MASK;
    if (old !== Entry.EMPTY && oldMerit !== Entry.WANTED) this.overwrites[oldMerit]++;
    this.entries[index] = (key.hashLow << Entry.TAG_SHIFT) | merit;
    if (--this.evictionsToFade <= 0) this.fade();
  }

  /** Notes that a key was asked for. Returns true if it was evicted recently. */
  want(key: Key): boolean {
    if (this.length === 0) return false;
    const index = this.indexOf(key);
    const entry = this.entries[index];
    if (entry >> Entry.TAG_SHIFT !== (key.hashLow & Entry.TAG_MASK)) return false;
    const merit = entry & Entry.MERIT_MASK;
    if (merit !== Entry.WANTED) this.returns[merit]++;
    this.entries[index] = entry | Entry.WANTED;
    return true;
  }

  private indexOf(key: Key): number {
    return (key.hashHigh >>> 1) % this.length;
  }

  /** All merits fade together, so that their odds speak of the same stretch of time. */
  private fade(): void {
    const { returns, overwrites, odds } = this;
    const memoryEvictions = Math.max(this.memoryMinEvictions, this.length / 2);
    this.evictionsToFade = (Math.min(MEMORY_MAX_EVICTIONS, memoryEvictions) * (1 - FADE)) | 0;
    for (let merit: Merit = Merit.NEW; merit < Merit.COUNT; merit++) {
      // With no evidence, only new items are taken to be worthless.
      const assumedReturns = merit === Merit.NEW ? 0 : 1;
      odds[merit] = (returns[merit] + assumedReturns) / (overwrites[merit] + 1);
      returns[merit] *= FADE;
      overwrites[merit] *= FADE;
    }
  }
}

import { copy, mapBlock } from "../../io/block";
import { type Key, KeyLimit } from "../../table/key";
import { Spells } from "./spells";

/** One thread's part of a key's traffic. */
export interface KeyTraffic {
  /** One character per byte. */
  key: string;
  getsPerSecond: number;
  writesPerSecond: number;
  /** How many requests were really seen. */
  samples: number;
  /** Of the value, when a sampled request last showed it; otherwise 0. */
  valueBytes: number;
}

export interface HotKeysReport {
  keys: KeyTraffic[];
  requestsPerSecond: number;
}

const enum Table {
  SETS = 64,
  WAYS = 8,
  SLOTS = SETS * WAYS,
}

/** A slot's counts, as indices of doubles. The spell before has the same, at BEFORE. */
const enum Count {
  GETS,
  WRITES,
  SAMPLES,
  BEFORE,
  DOUBLES = 2 * BEFORE,
}

const SPELL_MS = 5000;
/** The counts of all keys together follow those of the slots. */
const ALL_AT = Table.SLOTS * Count.DOUBLES;

/**
 * Finds the keys with the most requests, by Space-Saving (Metwally, Agrawal and El Abbadi, 2005) within
 * each set of slots: a new key takes the slot with the lowest claim, and inherits that claim. So a
 * key with over an eighth of its set's requests, which is about 0.2% of all, keeps its slot. The rates
 * count only what a key has had since it got its slot.
 */
export class HotKeys {
  private readonly hashes = new Int32Array(Table.SLOTS);
  private readonly claims = new Float64Array(Table.SLOTS);
  private readonly counts = new Float64Array(ALL_AT + Count.DOUBLES);
  private readonly valueBytes = new Int32Array(Table.SLOTS);
  private readonly keyBytes = new Uint8Array(Table.SLOTS);
  private readonly keys = mapBlock(Table.SLOTS * KeyLimit.MAX_BYTES);
  private readonly spells: Spells;

  constructor(nowMs: number) {
    this.spells = new Spells(SPELL_MS, nowMs);
  }

  /** `valueBytes` is negative if the request does not show it. */
  add(key: Key, isGet: boolean, valueBytes: number, weight: number, nowMs: number): void {
    const { counts } = this;
    this.advance(nowMs);
    const slot = this.slotFor(key);
    const at = slot * Count.DOUBLES;
    counts[at + (isGet ? Count.GETS : Count.WRITES)] += weight;
    counts[at + Count.SAMPLES]++;
    counts[ALL_AT + Count.GETS] += weight;
    this.claims[slot] += weight;
    if (valueBytes >= 0) this.valueBytes[slot] = valueBytes;
  }

  report(nowMs: number): HotKeysReport {
    this.advance(nowMs);
    const seconds = this.spells.windowSeconds(nowMs);
    const sum = (at: number) => this.counts[at] + this.counts[at + Count.BEFORE];
    const keys: KeyTraffic[] = [];
    for (let slot = 0; slot < Table.SLOTS; slot++) {
      const at = slot * Count.DOUBLES;
      if (sum(at + Count.SAMPLES) === 0) continue;
      const keyAt = slot * KeyLimit.MAX_BYTES;
      keys.push({
        key: this.keys.bytes.toString("latin1", keyAt, keyAt + this.keyBytes[slot]),
        getsPerSecond: sum(at + Count.GETS) / seconds,
        writesPerSecond: sum(at + Count.WRITES) / seconds,
        samples: sum(at + Count.SAMPLES),
        valueBytes: this.valueBytes[slot],
      });
    }
    return { keys, requestsPerSecond: sum(ALL_AT + Count.GETS) / seconds };
  }

  private slotFor(key: Key): number {
    const { hashes, claims } = this;
    const first = (key.hashLow & (Table.SETS - 1)) * Table.WAYS;
    let weakest = first;
    for (let slot = first; slot < first + Table.WAYS; slot++) {
      if (hashes[slot] === key.hashHigh && this.keyBytes[slot] === key.sizeBytes) return slot;
      if (claims[slot] < claims[weakest]) weakest = slot;
    }
    hashes[weakest] = key.hashHigh;
    this.keyBytes[weakest] = key.sizeBytes;
    copy(this.keys, weakest * KeyLimit.MAX_BYTES, key.block, key.at, key.sizeBytes);
    this.valueBytes[weakest] = 0;
    for (let at = 0; at < Count.DOUBLES; at++) this.counts[weakest * Count.DOUBLES + at] = 0;
    return weakest;
  }

  private advance(nowMs: number): void {
    const { counts, claims } = this;
    for (let left = this.spells.advance(nowMs); left > 0; left--) {
      for (let at = 0; at < counts.length; at += Count.DOUBLES) {
        counts.copyWithin(at + Count.BEFORE, at, at + Count.BEFORE).fill(0, at, at + Count.BEFORE);
      }
      // A key that has gone quiet must not keep its slot by what it once had.
      for (let slot = 0; slot < Table.SLOTS; slot++) {
        const before = slot * Count.DOUBLES + Count.BEFORE;
        claims[slot] = counts[before + Count.GETS] + counts[before + Count.WRITES];
      }
    }
  }
}

import { Counter } from "../base/stats";
import { Appraiser, weightOf } from "./appraiser";
import { type Buckets, Geometry, Slot } from "./buckets";
import { Bucket, type DashTable, isProbation, probationFor } from "./dash-table";
import { Family, probationOfFamily } from "./family";
import { Ghosts, Merit } from "./ghosts";
import { IdleWatch } from "./idle-watch";
import { Item, Ref } from "./item";
import type { Key } from "./key";
import { HashBits } from "./key-hasher";
import type { Records } from "./records";

/** How near the items are to the memory that they may have. */
export const enum Pressure {
  /** Nothing will be evicted soon. */
  NONE,
  NEARLY_FULL,
  /** Something must go for this item to stay. */
  FULL,
}

export interface Evictor {
  /** Removes the item from the table, and changes no other slot. */
  evict(item: Item): void;
}

/** A record's rank is its Merit, plus its lives: hits that buy it further rounds in its bucket. */
export const enum Rank {
  PROVEN = Merit.PROVEN,
  MAX = PROVEN + 3,
}

export const enum Tuning {
  /** The share of the items that probation is to have, as far as its buckets can. */
  PROBATION_PERCENT = 7,
  PROBATION_MIN_ITEMS = 2,
  /** One eviction in this many passes probation by, so that idle items cannot stay for ever. */
  AGEING_PERIOD = 64,
  /** It charges one in this many of a family's protected items, and takes one only if spent. */
  AGEING_ONE_IN = 8,
  /** Bounds the work of one eviction when every protected item has lives left. */
  REPRIEVES_MAX = 8,
  /** A hit in one of a bucket's last so many protected slots always moves its item up. */
  EXPOSED_SLOTS = 3,
}

/**
 * Whether a hit leaves an item's standing as it is: it has all its lives, and others stand between
 * it and eviction. Most hits on a warm cache are such, and they write nothing to the buckets.
 */
export function isSecure(rank: number, slot: number, protectedCount: number): boolean {
  const position = slot & Geometry.SLOT_MASK;
  const securedCount = Math.max(Math.min(1, protectedCount), protectedCount - Tuning.EXPOSED_SLOTS);
  return rank === Rank.MAX && position < securedCount;
}

/**
 * 2Q by position. New items queue in a probation bucket, and a hit takes one to the front of a home
 * bucket, where it is protected. Victims come from the end of probation while that has its quota,
 * and from the ends of the home buckets otherwise. docs/eviction.md tells the whole of it.
 * `stats curve` runs a model of these rules, TwoQueueModel, which must follow any change to them.
 */
export class TwoQueue {
  private readonly table: DashTable;
  private readonly buckets: Buckets;
  private readonly family: Family;
  private readonly idleWatch: IdleWatch;
  private readonly ghosts = new Ghosts();
  private readonly appraiser = new Appraiser(this.ghosts);
  private readonly victim = new Item();
  private familyHand = 0;
  private familyCredit = 0;
  private evictionsToAgeing: number = Tuning.AGEING_PERIOD;

  constructor(
    private readonly records: Records,
    private readonly evictor: Evictor,
    private readonly counters: Float64Array,
  ) {
    this.table = records.table;
    this.buckets = records.table.buckets;
    this.family = new Family(this.buckets);
    this.idleWatch = new IdleWatch(records);
  }

  /** A client asked for a key that is not in the table. */
  noteMiss(key: Key): void {
    this.idleWatch.noteRead();
    this.ghosts.want(key);
  }

  /** Gives a slot to the record of a key that is not in the table. */
  insert(key: Key, item: Item, pressure: Pressure): void {
    const { buckets, family } = this;
    const home = this.table.homeFor(key);
    const hasRoom = pressure === Pressure.NONE;
    const hasReturned = !hasRoom && this.ghosts.want(key);
    if (pressure === Pressure.FULL) this.evictFrom(probationFor(home), Ref.NONE);
    const bucket = hasRoom && !buckets.isFull(home) ? home : this.makeRoomInProbation(key);
    item.rank = hasReturned ? Merit.RETURNED : Merit.NEW;
    item.slot = buckets.insert(bucket, 0, key.hashLow & HashBits.FINGERPRINT_MASK, item.ref);
    if (!hasReturned) return;
    // While unprotected items can make way for it, there is nothing to weigh it against.
    family.survey(probationFor(this.table.homeFor(key)));
    if (family.unprotectedCount > this.quota || this.appraiser.protectsReturned(weightOf(item))) {
      this.protect(key, item);
    }
  }

  /** Puts a saved item back as the last of its bucket, with the standing that its rank shows. */
  restore(bucket: number, fingerprint: number, item: Item): void {
    const { buckets } = this;
    const followsProtected = buckets.protectedCount(bucket) === buckets.count(bucket);
    item.slot = buckets.insert(bucket, Bucket.BACK, fingerprint, item.ref);
    if (followsProtected && item.rank >= Rank.PROVEN && !isProbation(bucket)) {
      buckets.protectNext(bucket);
    }
  }

  /** Moves an item up, and keeps `item.slot` true. It evicts nothing. */
  readonly promote = (key: Key, item: Item): void => {
    const { slot, rank } = item;
    if (isSecure(rank, slot, this.buckets.protectedCount(slot >> Geometry.SLOT_SHIFT))) return;
    if (rank < Rank.MAX) this.idleWatch.noteRead();
    if (!this.buckets.isProtected(slot)) return this.protect(key, item);
    if (rank < Rank.MAX) item.rank = rank + 1;
    if (slot & Geometry.SLOT_MASK) item.slot = this.buckets.raise(slot);
  };

  /** Takes one of the lives that an item's hits have bought it. Returns false if it has none. */
  spendLife(item: Item): boolean {
    if (item.rank <= Rank.PROVEN) return false;
    item.rank--;
    return true;
  }

  /** The byte limit's way in: evicts one item other than `sparedRef`. The table must have one. */
  evictOne(sparedRef: number): void {
    const { family, familyCount } = this;
    // Families differ in size by their segment's depth, so each pays in proportion to its items.
    const price = Math.ceil((1.5 * this.records.count) / familyCount);
    for (;;) {
      this.familyHand = (this.familyHand + 1) % familyCount;
      family.survey(probationOfFamily(this.familyHand));
      this.familyCredit += family.count;
      if (this.familyCredit < price || !this.evictFrom(family.probation, sparedRef)) continue;
      this.familyCredit = Math.min(price, this.familyCredit - price);
      return;
    }
  }

  private get familyCount(): number {
    return this.table.directory.segmentCount * Geometry.PROBATION_BUCKETS;
  }

  /** How many unprotected items a family is to have. */
  private get quota(): number {
    const share = (this.records.count * Tuning.PROBATION_PERCENT) / (100 * this.familyCount);
    return Math.max(Tuning.PROBATION_MIN_ITEMS, Math.min(Geometry.SLOTS, share | 0));
  }

  private makeRoomInProbation(key: Key): number {
    const { table, buckets } = this;
    for (;;) {
      const probation = probationFor(table.homeFor(key));
      if (!buckets.isFull(probation)) return probation;
      if (table.sendHome(buckets.lastSlot(probation))) continue;
      if (!table.split(table.directory.segmentOf(key.hashHigh)))
        this.evictFrom(probation, Ref.NONE);
    }
  }

  /** Evicts one item of a family. Returns false if it has none but the spared one. */
  private evictFrom(probation: number, sparedRef: number): boolean {
    const { table, family, victim, appraiser, ghosts } = this;
    ghosts.fit(this.records.count);
    for (;;) {
      family.survey(probation);
      if (family.count === 0) return false;
      let slot = this.idleWatch.isIdle ? this.weakestWhileIdle() : this.weakest();
      if (this.buckets.refs[slot] === sparedRef) slot = family.anyBut(slot);
      if (slot === Slot.NONE) return false;
      table.load(slot, victim);
      const key = table.hashedKeyOf(victim);
      const weightBytes = weightOf(victim);
      if (victim.rank === Merit.NEW && appraiser.keepsNew(weightBytes)) {
        this.protect(key, victim);
        continue;
      }
      ghosts.add(key, Math.min(victim.rank, Merit.PROVEN));
      if (victim.rank >= Rank.PROVEN) appraiser.noteProvenVictim(weightBytes);
      if (this.buckets.isProtected(slot)) this.counters[Counter.moves_to_cold]++;
      this.idleWatch.noteVictim(weightBytes);
      this.evictor.evict(victim);
      return true;
    }
  }

  /** The slot that the surveyed family can best do without. */
  private weakest(): number {
    const { family, quota } = this;
    const { waitingCount, unprotectedCount, protectedCount } = family;
    const isAgeing = --this.evictionsToAgeing === 0;
    if (isAgeing) this.evictionsToAgeing = Tuning.AGEING_PERIOD;
    if (protectedCount > 0 && waitingCount + unprotectedCount < quota) {
      return this.weakestProtected();
    }
    if (protectedCount > 0 && isAgeing) {
      if (this.appraiser.areProtectedStale) return family.nextProtected();
      // Looking on until one is spent would take all the lives of a few items, however hot.
      const count = Math.ceil(protectedCount / Tuning.AGEING_ONE_IN);
      const slot = this.findSpent(Math.min(Tuning.REPRIEVES_MAX, count));
      if (slot !== Slot.NONE) return slot;
    }
    // A scan stays in probation, so that it cannot flush even what has had no hit yet.
    if (unprotectedCount > 0 && (waitingCount < quota || this.appraiser.areNewMissed)) {
      return family.nextUnprotected();
    }
    return this.buckets.lastSlot(family.probation);
  }

  /** With no hits to go by, newer is better: the oldest goes, and probation overflows homewards. */
  private weakestWhileIdle(): number {
    const { family, victim } = this;
    const { protectedCount, count } = family;
    if (protectedCount > 0) {
      this.table.load(family.sampleProtected(), victim);
      if (
        protectedCount === count ||
        this.idleWatch.takeTooMuch(weightOf(victim), protectedCount / count)
      ) {
        return this.weakestProtected();
      }
    }
    if (family.unprotectedCount > 0) return family.nextUnprotected();
    return this.buckets.lastSlot(family.probation);
  }

  private weakestProtected(): number {
    const slot = this.findSpent(this.appraiser.areProtectedStale ? 0 : Tuning.REPRIEVES_MAX);
    return slot === Slot.NONE ? this.family.nextProtected() : slot;
  }

  /** Charges up to `count` protected items their rent. Gives the first that cannot pay, or NONE. */
  private findSpent(count: number): number {
    const { victim, appraiser } = this;
    for (let left = count; left > 0; left--) {
      const slot = this.family.nextProtected();
      this.table.load(slot, victim);
      const rank = victim.rank - appraiser.rentOf(weightOf(victim));
      if (rank < Rank.PROVEN) return slot;
      victim.rank = rank;
      this.buckets.raise(slot);
    }
    return Slot.NONE;
  }

  private protect(key: Key, item: Item): void {
    const { buckets } = this;
    let { slot } = item;
    if (isProbation(slot >> Geometry.SLOT_SHIFT)) {
      const home = this.table.homeFor(key);
      buckets.remove(slot);
      if (buckets.isFull(home)) {
        const last = buckets.lastSlot(home);
        if (buckets.isProtected(last)) this.counters[Counter.moves_to_cold]++;
        buckets.move(last, probationFor(home), 0);
      }
      slot = buckets.insert(home, 0, key.hashLow & HashBits.FINGERPRINT_MASK, item.ref);
    }
    item.slot = buckets.raise(slot);
    item.rank = item.rank >= Rank.PROVEN ? Rank.PROVEN + 1 : Rank.PROVEN;
    this.counters[Counter.moves_to_warm]++;
  }
}

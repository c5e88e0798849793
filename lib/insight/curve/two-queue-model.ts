import { Appraiser } from "../../table/appraiser";
import { Ghosts, Merit } from "../../table/ghosts";
import { IdleWatch } from "../../table/idle-watch";
import { Key } from "../../table/key";
import { Rank, Tuning } from "../../table/two-queue";
import { ModelItems, ModelSlot } from "./model-items";

const enum Queue {
  /** In a probation bucket. */
  WAITING,
  /** In a home bucket, like the next. */
  UNPROTECTED,
  PROTECTED,
}

/** About what the real table's probation buckets hold of its items. */
const WAITING_PERCENT = 9;
/** On fewer evictions the odds are so noisy that a small model adapts where a large cache does not. */
const MEMORY_MIN_EVICTIONS = 1024;

/**
 * TwoQueue, with all its families taken as one and a queue in place of each kind of slot. The
 * ghosts and the judges are the real ones. A spec holds its miss ratios to those of the real policy.
 *
 * A small table of the real kind would not do: V8 compiles the table's hot functions for their one
 * instance, and a second would slow every request.
 */
export class TwoQueueModel {
  readonly items: ModelItems;
  private readonly ghosts: Ghosts;
  private readonly appraiser: Appraiser;
  private readonly idleWatch: IdleWatch;
  private readonly victimKey = new Key();
  private evictionsToAgeing: number = Tuning.AGEING_PERIOD;

  constructor(maxCount: number) {
    this.items = new ModelItems(maxCount);
    this.ghosts = new Ghosts(maxCount, MEMORY_MIN_EVICTIONS);
    this.appraiser = new Appraiser(this.ghosts);
    this.idleWatch = new IdleWatch(this.items);
  }

  noteMiss(key: Key): void {
    this.idleWatch.noteRead();
    this.ghosts.want(key);
  }

  /** A read or an overwrite. */
  noteHit(slot: number): void {
    const { items } = this;
    const rank = items.ranks[slot];
    if (rank < Rank.MAX) this.idleWatch.noteRead();
    if (items.queues[slot] !== Queue.PROTECTED) items.ranks[slot] = Rank.PROVEN;
    else if (rank < Rank.MAX) items.ranks[slot]++;
    items.move(slot, Queue.PROTECTED);
  }

  /** `isCrowded` is true if it is full, or nearly so. Returns the slot. */
  insert(key: Key, weight: number, isCrowded: boolean): number {
    const { items } = this;
    if (!isCrowded) return items.add(key, weight, Queue.UNPROTECTED);
    if (100 * items.queueCounts[Queue.WAITING] > WAITING_PERCENT * items.count) {
      items.move(items.oldestOf(Queue.WAITING), Queue.UNPROTECTED);
    }
    const slot = items.add(key, weight, Queue.WAITING);
    if (!this.ghosts.want(key)) return slot;
    items.ranks[slot] = Merit.RETURNED;
    const hasSpare = items.queueCounts[Queue.UNPROTECTED] > this.quota;
    if (hasSpare || this.appraiser.protectsReturned(weight)) this.protect(slot);
    return slot;
  }

  /** There must be an item. */
  evictOne(): void {
    const { items, appraiser, ghosts } = this;
    ghosts.fit(items.count);
    for (;;) {
      const slot = this.idleWatch.isIdle ? this.weakestWhileIdle() : this.weakest();
      const rank = items.ranks[slot];
      const weight = items.weights[slot];
      if (rank === Merit.NEW && appraiser.keepsNew(weight)) {
        this.protect(slot);
        continue;
      }
      items.readHash(slot, this.victimKey);
      ghosts.add(this.victimKey, Math.min(rank, Merit.PROVEN));
      if (rank >= Rank.PROVEN) appraiser.noteProvenVictim(weight);
      this.idleWatch.noteVictim(weight);
      return items.remove(slot);
    }
  }

  private get quota(): number {
    return Math.max(1, (this.items.count * Tuning.PROBATION_PERCENT) / 100);
  }

  private weakest(): number {
    const { items, appraiser, quota } = this;
    const waitingCount = items.queueCounts[Queue.WAITING];
    const unprotectedCount = items.queueCounts[Queue.UNPROTECTED];
    const isAgeing = --this.evictionsToAgeing === 0;
    if (isAgeing) this.evictionsToAgeing = Tuning.AGEING_PERIOD;
    if (waitingCount + unprotectedCount < quota) return this.weakestProtected();
    if (isAgeing && items.queueCounts[Queue.PROTECTED] > 0) {
      if (appraiser.areProtectedStale) return items.oldestOf(Queue.PROTECTED);
      const slot = this.findSpent(Tuning.REPRIEVES_MAX);
      if (slot !== ModelSlot.NONE) return slot;
    }
    const sparesProbation = waitingCount < quota || appraiser.areNewMissed;
    return items.oldestOf(
      unprotectedCount > 0 && sparesProbation ? Queue.UNPROTECTED : Queue.WAITING,
    );
  }

  private weakestWhileIdle(): number {
    const { items } = this;
    const share = items.queueCounts[Queue.PROTECTED] / items.count;
    const weight = items.weights[items.oldestOf(Queue.PROTECTED)];
    if (share === 1 || (share > 0 && this.idleWatch.takeTooMuch(weight, share))) {
      return this.weakestProtected();
    }
    const hasUnprotected = items.queueCounts[Queue.UNPROTECTED] > 0;
    return items.oldestOf(hasUnprotected ? Queue.UNPROTECTED : Queue.WAITING);
  }

  private weakestProtected(): number {
    const slot = this.findSpent(this.appraiser.areProtectedStale ? 0 : Tuning.REPRIEVES_MAX);
    return slot === ModelSlot.NONE ? this.items.oldestOf(Queue.PROTECTED) : slot;
  }

  private findSpent(count: number): number {
    const { items } = this;
    for (let left = count; left > 0; left--) {
      const slot = items.oldestOf(Queue.PROTECTED);
      const rank = items.ranks[slot] - this.appraiser.rentOf(items.weights[slot]);
      if (rank < Rank.PROVEN) return slot;
      items.ranks[slot] = rank;
      items.move(slot, Queue.PROTECTED);
    }
    return ModelSlot.NONE;
  }

  private protect(slot: number): void {
    this.items.ranks[slot] = Rank.PROVEN;
    this.items.move(slot, Queue.PROTECTED);
  }
}

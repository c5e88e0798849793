import type { Key } from "../../table/key";
import { ticketOf } from "../key-sample";

/** The queues that a model can have. Each has the slot of its number as the head of its ring. */
export const enum Queues {
  COUNT = 3,
}

export const enum ModelSlot {
  /** It is a queue's head, so no item has it. */
  NONE = 0,
  FREE_QUEUE = Queues.COUNT,
}

/** In place of an expiry of 0, so that a compare needs no second test. */
export const NEVER = 0xffffffff;

/**
 * The items of a model cache, each in one first-in, first-out queue. An item is only a hash, a
 * weight and an expiry, in about 30 B. The model says what the queues and the ranks mean.
 */
export class ModelItems {
  count = 0;
  /** The sum of the weights. */
  usedBytes = 0;
  readonly queueCounts = new Int32Array(Queues.COUNT);
  readonly weights: Int32Array;
  readonly ranks: Uint8Array;
  readonly queues: Uint8Array;
  /** The lifetime that a client last gave the item, or 0. */
  readonly ttlSeconds: Uint32Array;
  /** 1 if the real cache has just missed the key, so that the next store only refills that. */
  readonly isRefillDue: Uint8Array;
  private readonly expiresAt: Uint32Array;
  private readonly hashHighs: Int32Array;
  private readonly hashLows: Int32Array;
  private readonly older: Uint16Array;
  private readonly newer: Uint16Array;
  private readonly chainHeads: Uint16Array;
  /** The next slot in a hash chain, or among the free ones. */
  private readonly chained: Uint16Array;
  private firstFree: number = ModelSlot.NONE;
  /** The slots from here on have never been used, and so take no RAM. */
  private untouched: number = Queues.COUNT;
  private earliestExpiry = NEVER;

  /** At most 65,000. */
  constructor(readonly maxCount: number) {
    const slots = Queues.COUNT + maxCount;
    this.weights = new Int32Array(slots);
    this.ranks = new Uint8Array(slots);
    this.queues = new Uint8Array(slots);
    this.ttlSeconds = new Uint32Array(slots);
    this.isRefillDue = new Uint8Array(slots);
    this.expiresAt = new Uint32Array(slots);
    this.hashHighs = new Int32Array(slots);
    this.hashLows = new Int32Array(slots);
    this.older = new Uint16Array(slots);
    this.newer = new Uint16Array(slots);
    this.chained = new Uint16Array(slots);
    this.chainHeads = new Uint16Array(2 ** Math.ceil(Math.log2(maxCount)));
    for (let head = 0; head < Queues.COUNT; head++) this.older[head] = this.newer[head] = head;
  }

  find({ hashHigh, hashLow }: Key): number {
    let slot = this.chainHeads[this.chainOf(hashLow)];
    while (slot !== ModelSlot.NONE) {
      if (this.hashLows[slot] === hashLow && this.hashHighs[slot] === hashHigh) break;
      slot = this.chained[slot];
    }
    return slot;
  }

  /** There must be room. The item never expires, and has rank 0. */
  add(key: Key, weight: number, queue: number): number {
    let slot = this.firstFree;
    if (slot === ModelSlot.NONE) slot = this.untouched++;
    else this.firstFree = this.chained[slot];
    const chain = this.chainOf(key.hashLow);
    this.chained[slot] = this.chainHeads[chain];
    this.chainHeads[chain] = slot;
    this.hashHighs[slot] = key.hashHigh;
    this.hashLows[slot] = key.hashLow;
    this.ranks[slot] = this.isRefillDue[slot] = 0;
    this.expiresAt[slot] = NEVER;
    this.usedBytes += this.weights[slot] = weight;
    this.count++;
    this.link(slot, queue);
    return slot;
  }

  remove(slot: number): void {
    const { chained } = this;
    const chain = this.chainOf(this.hashLows[slot]);
    let before = this.chainHeads[chain];
    if (before === slot) {
      this.chainHeads[chain] = chained[slot];
    } else {
      while (chained[before] !== slot) before = chained[before];
      chained[before] = chained[slot];
    }
    this.unlink(slot);
    this.queues[slot] = ModelSlot.FREE_QUEUE;
    chained[slot] = this.firstFree;
    this.firstFree = slot;
    this.usedBytes -= this.weights[slot];
    this.count--;
  }

  /** Makes the item the newest of a queue. */
  move(slot: number, queue: number): void {
    this.unlink(slot);
    this.link(slot, queue);
  }

  /** The queue must not be empty. */
  oldestOf(queue: number): number {
    return this.newer[queue];
  }

  /** Gives `key` the item's hash. */
  readHash(slot: number, key: Key): void {
    key.hashHigh = this.hashHighs[slot];
    key.hashLow = this.hashLows[slot];
  }

  setWeight(slot: number, weight: number): void {
    this.usedBytes += weight - this.weights[slot];
    this.weights[slot] = weight;
  }

  setLifetime(slot: number, ttlSeconds: number, nowSeconds: number): void {
    const expiresAt = ttlSeconds === 0 ? NEVER : Math.min(NEVER, nowSeconds + ttlSeconds);
    this.ttlSeconds[slot] = ttlSeconds;
    this.expiresAt[slot] = expiresAt;
    if (expiresAt < this.earliestExpiry) this.earliestExpiry = expiresAt;
  }

  /** It looks at the items only in a second in which one of them may expire. */
  removeExpired(nowSeconds: number): void {
    if (nowSeconds < this.earliestExpiry) return;
    this.earliestExpiry = NEVER;
    for (let slot: number = Queues.COUNT; slot < this.untouched; slot++) {
      if (this.queues[slot] === ModelSlot.FREE_QUEUE) continue;
      if (this.expiresAt[slot] <= nowSeconds) this.remove(slot);
      else this.earliestExpiry = Math.min(this.earliestExpiry, this.expiresAt[slot]);
    }
  }

  /** Keeps only the items that are in the sample with this limit. */
  keepBelow(ticketLimit: number): void {
    for (let slot: number = Queues.COUNT; slot < this.untouched; slot++) {
      const isOutside = ticketOf(this.hashHighs[slot]) >= ticketLimit;
      if (isOutside && this.queues[slot] !== ModelSlot.FREE_QUEUE) this.remove(slot);
    }
  }

  /** The top bits of `hashLow` pick the shard, so they hardly differ here. */
  private chainOf(hashLow: number): number {
    return hashLow & (this.chainHeads.length - 1);
  }

  private link(slot: number, queue: number): void {
    const { older, newer } = this;
    older[slot] = older[queue];
    newer[slot] = queue;
    newer[older[queue]] = slot;
    older[queue] = slot;
    this.queues[slot] = queue;
    this.queueCounts[queue]++;
  }

  private unlink(slot: number): void {
    const { older, newer } = this;
    newer[older[slot]] = newer[slot];
    older[newer[slot]] = older[slot];
    this.queueCounts[this.queues[slot]]--;
  }
}

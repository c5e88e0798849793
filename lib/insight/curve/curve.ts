import { type Command, Option } from "../../shard/command";
import type { Key } from "../../table/key";
import { Ticket, ticketOf } from "../key-sample";
import { ModelSlot } from "./model-items";
import { CURVE_PERCENTS, Tally } from "./tally";
import { TwoQueueModel } from "./two-queue-model";

/** What the real cache has room for, in the unit of the items' weights. */
export class Capacity {
  /** The part that a point of the curve multiplies. */
  scaled = NaN;
  /** The part that stays as it is. It is negative for what something else takes out of the first. */
  fixed = NaN;
  /** Takes its place at a point where `fixed` would leave next to nothing. */
  fixedIfShort = 0;
  /** Of an item. NaN while there is none. */
  meanWeight = NaN;
}

/** An item as the real cache has it after a command. */
export class SampledItem {
  /** Negative if there is no item. */
  weight = -1;
  /** What is left of its lifetime, or 0 for none. */
  ttlSeconds = 0;
}

export interface SampleSize {
  /** The sample is split into this many parts, a power of two, each with models of its own. */
  parts: number;
  /** The most items that the models of today's capacity are to have between them. */
  maxItems: number;
  /** For fewer than this, the sample may take more than its usual share of the keys. */
  minItems: number;
}

const USUAL_SHARE = 0.01;
const MAX_SHARE = 0.25;
/** The models have this many times the slots that items of the mean weight would need. */
const SLOT_MARGIN = 1.35;
/** A sample that grows has to learn its new keys, so it does so only for a large gain. */
const GROW_BY_AT_LEAST = 2;
const SHRINK_TO_AT_MOST = 0.85;
/** Bounds how far the sample shrinks for models that hold lighter items than the real cache. */
const CAUTION_MIN = 1 / 16;
/** An item that is larger than this part of a model counts as that much, or it would empty it. */
const ITEM_MAX_PART = 1 / 4;
const CROWDED_PART = 31 / 32;
/** Keys go cold when they take this part of RAM. */
const SHORT_PART = 15 / 16;
/** The bits of `hashLow` that pick a part lie above those that the models and the ghosts use. */
const PART_SHIFT = 16;

/**
 * Counts the misses of five caches, from a quarter of the real one's size to four times it. Each is
 * in miniature: it gets a share of the keys, chosen by hash, and the same share of the capacity
 * (Waldspurger and others: SHARDS, FAST 2015, and miniature simulations, USENIX ATC 2017).
 *
 * Clients see only the real cache, so it takes them to store what they miss. A model that misses
 * where the real cache hits stores the item by itself, and one that hits where the real cache misses
 * ignores the store that follows.
 */
export class Curve {
  /** It follows the keys whose tickets are below this. */
  ticketLimit = Math.floor(USUAL_SHARE * Ticket.COUNT);
  /** Its owner keeps this up to date. */
  readonly capacity = new Capacity();
  /** Each has a model for each point of the curve. */
  private readonly parts: TwoQueueModel[][];
  private readonly slots = new Int32Array(CURVE_PERCENTS.length);
  private caution = 1;

  constructor(
    private readonly size: SampleSize,
    private readonly tally: Float64Array,
  ) {
    const slotsPerPercent = (SLOT_MARGIN * size.maxItems) / size.parts / 100;
    this.parts = Array.from({ length: size.parts }, () =>
      CURVE_PERCENTS.map((percent) => new TwoQueueModel(Math.ceil(slotsPerPercent * percent))),
    );
  }

  /** To be asked before each of the three commands below, which take only keys that it follows. */
  follows(key: Key): boolean {
    this.fitSample();
    return ticketOf(key.hashHigh) < this.ticketLimit;
  }

  /** `wasHit` is what the real cache did. */
  read(command: Command, item: SampledItem, wasHit: boolean, nowSeconds: number): void {
    const { slots, tally } = this;
    const { key } = command;
    const touches = command.has(Option.TOUCH);
    const models = this.modelsFor(key);
    const requests = Ticket.COUNT / this.ticketLimit;
    const knower = this.lookUp(models, key, nowSeconds);
    tally[Tally.SAMPLES]++;
    if (!wasHit) tally[Tally.REAL_MISSES] += requests;
    else if (knower < 0) tally[Tally.UNFORESEEN_HITS] += requests;
    // A client that had missed would have stored the item with the whole of its lifetime.
    const ttlSeconds =
      touches || knower < 0 ? item.ttlSeconds : models[knower].items.ttlSeconds[slots[knower]];
    for (let point = 0; point < models.length; point++) {
      const model = models[point];
      const slot = slots[point];
      if (slot === ModelSlot.NONE) {
        tally[Tally.MISSES + point] += requests;
        // The real policy hears only of these misses.
        if (command.returnsValue) model.noteMiss(key);
        if (item.weight >= 0) this.insert(point, key, item.weight, ttlSeconds, nowSeconds);
      } else {
        model.noteHit(slot);
        model.items.isRefillDue[slot] = Number(item.weight < 0);
        if (touches && item.weight >= 0) model.items.setLifetime(slot, ttlSeconds, nowSeconds);
      }
    }
  }

  store(key: Key, { weight, ttlSeconds }: SampledItem, nowSeconds: number): void {
    const { slots } = this;
    const models = this.modelsFor(key);
    this.lookUp(models, key, nowSeconds);
    for (let point = 0; point < models.length; point++) {
      const model = models[point];
      const { items } = model;
      const slot = slots[point];
      if (slot === ModelSlot.NONE) {
        this.insert(point, key, weight, ttlSeconds, nowSeconds);
      } else if (items.isRefillDue[slot] === 1) {
        items.isRefillDue[slot] = 0;
      } else {
        items.setWeight(slot, this.chargeFor(point, weight));
        items.setLifetime(slot, ttlSeconds, nowSeconds);
        model.noteHit(slot);
        makeRoom(model, this.roomOf(point));
      }
    }
  }

  remove(key: Key): void {
    for (const { items } of this.modelsFor(key)) {
      const slot = items.find(key);
      if (slot !== ModelSlot.NONE) items.remove(slot);
    }
  }

  clear(): void {
    this.keepBelow(0);
  }

  private modelsFor(key: Key): TwoQueueModel[] {
    return this.parts[(key.hashLow >> PART_SHIFT) & (this.parts.length - 1)];
  }

  /** Puts each model's slot for the key in `slots`. Returns a model that has it, or -1. */
  private lookUp(models: TwoQueueModel[], key: Key, nowSeconds: number): number {
    const { slots } = this;
    let knower = -1;
    for (let point = 0; point < models.length; point++) {
      const { items } = models[point];
      items.removeExpired(nowSeconds);
      slots[point] = items.find(key);
      if (slots[point] !== ModelSlot.NONE) knower = point;
    }
    return knower;
  }

  private insert(point: number, key: Key, weight: number, ttlSeconds: number, now: number): void {
    const model = this.modelsFor(key)[point];
    const { items } = model;
    const room = this.roomOf(point);
    if (!(room > 0)) return;
    const charge = this.chargeFor(point, weight);
    const isCrowded = items.usedBytes + charge > CROWDED_PART * room;
    makeRoom(model, room - charge);
    if (items.count === items.maxCount) {
      model.evictOne();
      const itemsThatFit = (room * items.count) / items.usedBytes;
      const caution = this.caution * Math.min(SHRINK_TO_AT_MOST, items.maxCount / itemsThatFit);
      this.caution = Math.max(CAUTION_MIN, caution);
    }
    items.setLifetime(model.insert(key, charge, isCrowded), ttlSeconds, now);
  }

  private chargeFor(point: number, weight: number): number {
    return Math.max(1, Math.min(weight, ITEM_MAX_PART * this.roomOf(point))) | 0;
  }

  private roomOf(point: number): number {
    const { scaled, fixed, fixedIfShort } = this.capacity;
    const room = (scaled * CURVE_PERCENTS[point]) / 100;
    const share = this.ticketLimit / Ticket.COUNT / this.parts.length;
    return share * (room + (-fixed > SHORT_PART * room ? fixedIfShort : fixed));
  }

  /** Follows the number of items that the real cache has room for. */
  private fitSample(): void {
    const { capacity, size } = this;
    // What does not scale weighs most on the smallest model.
    const fixed = (Math.max(0, capacity.fixed) * 100) / CURVE_PERCENTS[0];
    const items = (capacity.scaled + fixed) / capacity.meanWeight;
    const wanted = Math.min(MAX_SHARE, Math.max(USUAL_SHARE, size.minItems / items));
    const share = Math.min(wanted, (this.caution * size.maxItems) / items);
    const limit = Math.ceil(share * Ticket.COUNT);
    const change = limit / this.ticketLimit;
    // An empty cache gives NaN, which changes nothing.
    if (!(change <= SHRINK_TO_AT_MOST || change >= GROW_BY_AT_LEAST)) return;
    this.ticketLimit = limit;
    if (change < 1) this.keepBelow(limit);
  }

  private keepBelow(ticketLimit: number): void {
    for (const models of this.parts) for (const { items } of models) items.keepBelow(ticketLimit);
  }
}

function makeRoom(model: TwoQueueModel, maxWeight: number): void {
  while (model.items.count > 0 && model.items.usedBytes > maxWeight) model.evictOne();
}

import { KIB, MIB } from "../sim/config.mjs";
import { Key } from "./model.mjs";

/** An overdraft for a larger value may cost items. */
const FREE_OVERDRAFT_BYTES = 4 * MIB;
const COUNTER_BYTES = 10;
/** A key that finds no shard with room under so many names is given up. */
const NAME_TRIES = 12;

/**
 * Makes a run's keys, and no more than the server must be able to keep with every one of them at
 * its largest. So whatever clients then do, the stored data fits, and no item may be lost.
 */
export class Catalog {
  /** Keys that are stored before any client comes. */
  preloaded = [];
  #nameCount = 0;

  constructor({ scenario, server, internals, model, random }) {
    Object.assign(this, { scenario, internals, model, random });
    this.usedBytes = server.workers.map(() => 0);
    /** For each shard: what it must keep, less what overdrafts for giant values may take. */
    this.roomBytes =
      internals.capacityBytes - 2 * Math.max(0, scenario.giantBytes - FREE_OVERDRAFT_BYTES);
  }

  /** Up to `count` keys, as far as there is room. */
  makeKeys(count, minBytes, maxBytes, { nameBytes = 0, isCounter = false, fill = 1 } = {}) {
    const keys = [];
    for (let tries = 0; keys.length < count && tries < NAME_TRIES; tries++) {
      const name = `k${this.#nameCount++}`.padEnd(nameBytes, "-");
      const shard = this.internals.shardOf(name);
      const usedBytes = this.usedBytes[shard] + this.internals.costOf(name, maxBytes);
      if (usedBytes > fill * this.roomBytes) continue;
      this.usedBytes[shard] = usedBytes;
      keys.push(new Key(name, minBytes, maxBytes, isCounter));
      this.model.keys.set(name, keys.at(-1));
      tries = -1;
    }
    return keys;
  }

  makeCounters(count) {
    return this.makeKeys(count, COUNTER_BYTES, COUNTER_BYTES, { isCounter: true });
  }

  makePreloaded(...terms) {
    const keys = this.makeKeys(...terms);
    this.preloaded.push(...keys);
    return keys;
  }

  /** Fills the cache as far as the scenario says, with items that nobody touches until the end. */
  makeBallast() {
    const sizeBytes = this.random.pick([3, 12, 40, 100]) * KIB;
    return this.makeKeys(Infinity, sizeBytes, sizeBytes, { fill: this.scenario.fill });
  }
}

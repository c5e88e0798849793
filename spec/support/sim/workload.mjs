import { ValueLimit } from "../../../dist/memory/value.js";
import { Op, Option } from "../../../dist/shard/command.js";
import { Status } from "../../../dist/shard/result.js";
import { noise } from "./noise.mjs";
import { Request } from "./request.mjs";

const KEYS_MAX = 30_000;
/** Enough to go round most logs. More would spend the run's time on copying. */
const PHASE_MAX_BYTES = 40 * 2 ** 20;
/** Leaves room under -I for the longest key and memcached's overhead. */
const ITEM_OVERHEAD_BYTES = 320;

/** Each kind of command, with the weights that a phase may give it. */
const WEIGHTS = {
  get: [0, 20, 50, 200],
  set: [2, 20, 50, 50],
  delete: [0, 2, 10, 40],
  touch: [0, 3],
  metaGet: [0, 5],
  metaDelete: [0, 1],
  inspect: [0, 1],
  conditionalStore: [0, 5],
  extend: [0, 2, 20],
  count: [0, 2, 10],
  refusedSet: [0, 1],
};

/** Makes up requests. Each phase has its own mix of commands, keys, sizes and expiry. */
export class Workload {
  #keys = [];
  #recent = Array(16).fill(0);
  #scanned = 0;
  #missed = [];

  constructor(config, model, random) {
    Object.assign(this, { config, model, random });
    this.longKeyBytes = random.pick([0, 0, 20, 250]);
    this.#chooseSizes();
  }

  get keys() {
    return this.#keys.filter((key) => key !== undefined);
  }

  allKeys() {
    return Array.from({ length: this.keyCount }, (_, index) => this.#keyAt(index));
  }

  change() {
    const { random } = this;
    if (random.chance(0.2)) this.#chooseSizes();
    const weights = Object.entries(WEIGHTS).map(([kind, list]) => [kind, random.pick(list)]);
    this.kinds = weights.flatMap(([kind, weight]) => Array(weight).fill(this[kind]));
    this.skew = random.pick([1, 1, 2, 5]);
    this.repeatRate = random.pick([0, 0.1, 0.6]);
    this.scanRate = random.pick([0, 0, 0.9]);
    this.expiryRate = random.pick([0, 0, 0.05, 0.7]);
    this.numberRate = Object.fromEntries(weights).count === 0 ? 0 : 0.1;
  }

  onReply({ op, key, status }) {
    if (this.config.refills && op === Op.GET && status === Status.NOT_FOUND) this.#missed.push(key);
  }

  next() {
    if (this.#missed.length > 0) return this.set(this.#missed.pop());
    return this.random.pick(this.kinds).call(this, this.#key());
  }

  get(key) {
    return new Request(Op.GET, key, Option.RETURN_VALUE);
  }

  set(key) {
    return this.#store(Op.SET, key, Option.DROP_ON_FAILURE);
  }

  delete(key) {
    return new Request(Op.DELETE, key);
  }

  touch(key) {
    const request = new Request(Op.GET, key, Option.TOUCH | this.#maybe(Option.RETURN_VALUE));
    request.exptime = this.#exptime();
    return request;
  }

  metaGet(key) {
    const options = this.#maybe(Option.RETURN_VALUE) | this.#maybe(Option.NO_BUMP);
    const request = this.random.chance(0.2) ? this.touch(key) : new Request(Op.GET, key, options);
    request.isMeta = true;
    return request;
  }

  metaDelete(key) {
    const option = this.random.pick([Option.INVALIDATE, Option.KEEP_KEY, Option.COMPARE_CAS]);
    const request = new Request(Op.DELETE, key, option);
    request.isMeta = true;
    request.cas = this.#cas(key);
    return request;
  }

  inspect(key) {
    return new Request(Op.INSPECT, key);
  }

  conditionalStore(key) {
    const op = this.random.pick([Op.ADD, Op.REPLACE, Op.SET]);
    const request = this.#store(op, key, op === Op.SET ? Option.COMPARE_CAS : Option.NONE);
    request.cas = this.#cas(key);
    return request;
  }

  extend(key) {
    const { random } = this;
    const request = new Request(random.pick([Op.APPEND, Op.PREPEND]), key);
    request.value = this.#noise(random.chance(0.9) ? random.below(40) : this.#size());
    return request;
  }

  count(key) {
    const request = new Request(this.random.pick([Op.INCREMENT, Op.DECREMENT]), key);
    request.delta = this.random.scaled(1, 2 ** 30);
    return request;
  }

  refusedSet(key) {
    return this.#store(Op.SET, key, Option.TOO_LARGE | Option.DROP_ON_FAILURE);
  }

  #store(op, key, options) {
    const { random } = this;
    const request = new Request(op, key, options);
    request.value = random.chance(this.numberRate)
      ? Buffer.from(String(random.scaled(1, 2 ** 50)).padEnd(random.pick([0, 70, 600])))
      : this.#noise(this.#size());
    request.clientFlags = random.chance(0.5) ? 0 : random.int32();
    request.exptime = this.#exptime();
    return request;
  }

  /** The number of keys follows the sizes, to fill anything from a corner of the cache to all. */
  #chooseSizes() {
    const { random, config } = this;
    const largest = () => (config.isCrowded ? 200 : random.pick([300, 300, 1500, 5000, 20_000]));
    const typical = config.hasLargeValues
      ? random.scaled(12_000, 400_000)
      : random.scaled(config.isCrowded ? 20 : 40, largest());
    this.sizes = random.pick([
      [typical, typical],
      [typical, 2 * typical],
      [1, 4 * typical],
    ]);
    this.oddSizeRate = random.pick([0, 0, 0.001, 0.01, typical > 5000 ? 0.2 : 0.003]);
    let sampledBytes = 0;
    for (let count = 0; count < 500; count++) sampledBytes += this.#size() + 40;
    const flashBytes = config.files.reduce((sum, file) => sum + file.maxBytes, 0);
    const share = random.pick([0.02, 0.2, 0.5, 0.8, 1.5, 4]);
    const keyCount = (share * (flashBytes || config.memoryBytes)) / (sampledBytes / 500);
    this.keyCount = Math.min(KEYS_MAX, Math.ceil(keyCount));
    // From a few times the keys that the table has room for, to more than the cold index has.
    if (config.isCrowded) this.keyCount = Math.ceil(config.memoryBytes / random.between(9, 24));
    this.requestsMax = Math.ceil(PHASE_MAX_BYTES / (sampledBytes / 500));
  }

  #size() {
    const { random, config } = this;
    let bytes = random.scaled(this.sizes[0], this.sizes[1]);
    if (random.chance(this.oddSizeRate)) {
      const { pageBytes, runBytes, regionBytes } = config.geometry;
      const edges = [0, config.minValueBytes, pageBytes, ValueLimit.INLINE_MAX_BYTES, runBytes];
      bytes = random.chance(0.6)
        ? Math.max(0, random.pick([...edges, regionBytes]) + random.between(-20, 4))
        : random.scaled(ValueLimit.INLINE_MAX_BYTES, 4 * regionBytes);
    }
    return Math.min(bytes, config.maxItemBytes - ITEM_OVERHEAD_BYTES);
  }

  #key() {
    const { random } = this;
    let index;
    if (random.chance(this.repeatRate)) index = random.pick(this.#recent);
    else if (random.chance(this.scanRate)) index = this.#scanned++ % this.keyCount;
    else index = Math.floor(random.fraction() ** this.skew * this.keyCount);
    this.#recent[random.below(this.#recent.length)] = index;
    return this.#keyAt(index);
  }

  #keyAt(index) {
    const { random } = this;
    return (this.#keys[index] ??= index
      .toString(36)
      .padEnd(random.between(0, this.longKeyBytes), "."));
  }

  #noise(sizeBytes) {
    return noise(sizeBytes, this.random.int32() >>> 1);
  }

  #exptime() {
    if (!this.random.chance(this.expiryRate)) return 0;
    return this.random.pick([-1, 1, 1, 2, 5, 60, 3600, this.model.clock.nowSeconds + 3]);
  }

  #cas(key) {
    return (this.model.find(key)?.cas ?? 1) + (this.random.chance(0.2) ? 1 : 0);
  }

  #maybe(option) {
    return this.random.chance(0.5) ? option : Option.NONE;
  }
}

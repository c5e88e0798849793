import { Stats } from "../../dist/base/stats.js";
import { Curves } from "../../dist/insight/curve/curves.js";
import { Forecast } from "../../dist/insight/curve/forecast.js";
import { Findings } from "../../dist/insight/findings.js";
import { Sampling } from "../../dist/insight/sampling.js";
import { mapBlock } from "../../dist/io/block.js";
import { BlobHeap } from "../../dist/memory/blobs.js";
import { BufferPool } from "../../dist/memory/buffer-pool.js";
import { Shares } from "../../dist/memory/shares.js";
import { Command, Dialect, Op, Option } from "../../dist/shard/command.js";
import { createShard } from "../../dist/shard/create-shard.js";
import { Status } from "../../dist/shard/result.js";
import { KeyHasher } from "../../dist/table/key-hasher.js";
import { FakeClock } from "../support/sim/fake-clock.mjs";
import { Mappings } from "../support/sim/mappings.mjs";
import { UNLIMITED_ALLOWANCE } from "../support/sim/request.mjs";

const MIB = 2 ** 20;
const NUMBER_KEY_BYTES = 20;
const VALUE_AT = 256;
const input = mapBlock(VALUE_AT + 16_000);

/**
 * A real shard with no flash, and its samplers, joined as a worker joins them. A key is a string or a
 * number, and a value is only a size, of up to 16,000 B. One is open at a time.
 */
export class WatchedCache {
  clock = Object.assign(new FakeClock(), { readMs: () => this.clock.nowMs });
  #heap = new BlobHeap();
  #mappings = new Mappings();
  #command = new Command();
  #isOk = false;

  constructor(memoryBytes, seed = 1) {
    const { clock } = this;
    const heap = this.#heap;
    const stats = new Stats();
    const hasher = (this.hasher = new KeyHasher(seed, ~seed));
    const budget = (this.budget = new Shares(Shares.createShared(1), 0, heap, memoryBytes));
    const sampling = new Sampling(Findings.createShared(1), 0, clock, { delimiter: ":", hasher });
    const send = (command, result) => {
      this.#isOk = result.status === Status.OK;
      if (sampling.picks(command.key)) sampling.onRun(command, result, false);
    };
    this.shard = createShard(
      { shardIndex: 0, shardCount: 1, maxItemBytes: MIB, evictions: true, cas: true },
      undefined,
      { clock, stats, heap, budget, hasher, pool: new BufferPool(heap), replies: { send } },
    );
    this.store = this.shard.store;
    this.stats = stats;
    this.sampling = sampling;
    this.restartCurves();
    const findings = [sampling.findings];
    this.forecast = new Forecast({ stats: [stats], findings, nowMs: () => clock.nowMs });
  }

  close() {
    this.#heap.destroy();
    this.#mappings.unmap();
  }

  /** Gives it models that know nothing of its items, as after a warm restart. */
  restartCurves() {
    this.sampling.follower = new Curves(this.store, this.stats, this.budget, this.sampling);
  }

  /** Lets time pass, and does what a worker and the main thread do meanwhile. */
  pass(ms) {
    this.clock.nowMs += ms;
    this.store.beginTurn();
    this.sampling.beginTurn();
    this.shard.work();
    this.forecast.update();
  }

  get(key) {
    return this.#run(Op.GET, Option.RETURN_VALUE, key);
  }

  set(key, valueBytes, exptime = 0) {
    return this.#run(Op.SET, Option.NONE, key, valueBytes, exptime);
  }

  inspect(key) {
    return this.#run(Op.INSPECT, Option.NONE, key);
  }

  delete(key) {
    return this.#run(Op.DELETE, Option.NONE, key);
  }

  /** As a look-aside client does. Returns true on a hit. */
  request(key, valueBytes, exptime = 0) {
    if (this.get(key)) return true;
    this.set(key, valueBytes, exptime);
    return false;
  }

  #run(op, options, key, valueBytes = 0, exptime = 0) {
    const command = this.#command;
    command.begin(Dialect.TEXT, op, options);
    const isNumber = typeof key === "number";
    if (isNumber) input.view.setInt32(0, key, true);
    command.key.set(input, isNumber ? 0 : NUMBER_KEY_BYTES, NUMBER_KEY_BYTES);
    if (!isNumber) command.key.sizeBytes = input.bytes.write(key, NUMBER_KEY_BYTES, "latin1");
    this.hasher.hash(command.key);
    command.value.setInline(input, VALUE_AT, valueBytes);
    command.exptime = exptime;
    command.allowanceBytes = UNLIMITED_ALLOWANCE;
    this.shard.execute(command);
    return this.#isOk;
  }
}

export function withCache(memoryBytes, use) {
  const cache = new WatchedCache(memoryBytes);
  try {
    return use(cache);
  } finally {
    cache.close();
  }
}

/**
 * Sends requests, a thousand in each `turnMs`. Gives the miss ratio of the last two thirds, and the
 * prediction for them.
 */
export function serve(cache, requestCount, turnMs, request) {
  let misses = 0;
  const firstCounted = Math.floor(requestCount / 3);
  for (let at = 0; at < requestCount; at++) {
    if (at % 1000 === 0) cache.pass(turnMs);
    if (at === firstCounted) cache.forecast.reset();
    if (!request(cache, at) && at >= firstCounted) misses++;
  }
  return { missRatio: misses / (requestCount - firstCounted), ...cache.forecast.read().misses };
}

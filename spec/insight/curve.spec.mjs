import t from "tap";
import { TwoQueueModel } from "../../dist/insight/curve/two-queue-model.js";
import { Ticket } from "../../dist/insight/key-sample.js";
import { Key } from "../../dist/table/key.js";
import { Random } from "../support/sim/random.mjs";
import { Replay, itemBytes } from "../table/replay.mjs";
import { WORKLOADS } from "../table/workloads.mjs";
import { serve, withCache } from "./watched-cache.mjs";

const MIB = 2 ** 20;
const [HALF, TODAY, TWICE] = [1, 2, 3];

function near(t, actual, expected, within, what) {
  t.ok(Math.abs(actual - expected) <= within, `${what}: ${actual} against ${expected}`);
}

function modelMissPercent(replay) {
  const model = new TwoQueueModel(replay.ids.length / 8);
  const { items } = model;
  const key = new Key();
  return replay.missPercent((id, valueBytes) => {
    key.hashHigh = Math.imul(id ^ (id >>> 7), 0x2c1b3c6d);
    key.hashLow = Math.imul(key.hashHigh ^ (key.hashHigh >>> 15), 0x297a2d39) >>> 8;
    const slot = items.find(key);
    if (slot !== 0) return (model.noteHit(slot), true);
    const weight = itemBytes(valueBytes);
    const isCrowded = items.usedBytes + weight > (31 / 32) * replay.limitBytes;
    model.noteMiss(key);
    while (items.usedBytes + weight > replay.limitBytes) model.evictOne();
    model.insert(key, weight, isCrowded);
    return false;
  });
}

t.test("the model misses as often as the real policy, where LRU would not", async (t) => {
  for (const name of ["zipf 0.7", "zipf with a loop", "loop of 2", "working set changes"]) {
    const replay = new Replay(name, 2000, { mixedSizes: name.startsWith("zipf") });
    near(t, modelMissPercent(replay), replay.ours(), 3, name);
  }
});

const ITEMS = 4000;
const MEMORY_BYTES = ITEMS * itemBytes(100);
const TRAFFIC = {
  zipf: (keyAt) => (cache, at) => cache.request(keyAt(at), 100),
  "short lifetimes": (keyAt) => (cache, at) => cache.request(keyAt(at), 100, 12),
  deletes: (keyAt) => (cache, at) => {
    if (at % 4 === 0) cache.delete(keyAt(at));
    return cache.request(keyAt(at), 100);
  },
  flushes: (keyAt) => (cache, at) => {
    if (at % 10_000 === 0) cache.store.reaper.flush(0);
    return cache.request(keyAt(at), 100);
  },
};

for (const [name, traffic] of Object.entries(TRAFFIC)) {
  t.test(`${name}: the prediction is near a real run at half and at twice the size`, async (t) => {
    const [half, today, twice] = [0.5, 1, 2].map((factor) =>
      withCache(factor * MEMORY_BYTES, (cache) =>
        serve(cache, 60_000, 1000, traffic(WORKLOADS["zipf 0.9"](ITEMS, new Random(1)))),
      ),
    );
    t.equal(today.status, "ok");
    near(t, today.ratios[TODAY], today.missRatio, 1e-9, "today");
    near(t, today.ratios[HALF], half.missRatio, 0.03, "half");
    near(t, today.ratios[TWICE], twice.missRatio, 0.03, "twice");
  });
}

t.test("it says when it has too little to go on", async (t) => {
  withCache(MEMORY_BYTES, (cache) => {
    const readAll = () => {
      for (let id = 0; id < 3000; id++) cache.request(id, 100);
      return cache.forecast.read().misses;
    };
    t.has(readAll(), { status: "too_few_reads", ratios: { length: 0 } });
    t.has(readAll(), { status: "ok" });
    cache.restartCurves();
    t.has(readAll(), { status: "warming_up", ratios: { length: 0 } }, "after a warm restart");
    cache.forecast.reset();
    readAll();
    t.has(readAll(), { status: "ok", ratios: { [TODAY]: 0 } });
  });
});

t.test("old traffic fades, and the misses of the first filling do not count", async (t) => {
  withCache(MEMORY_BYTES, (cache) => {
    const todayAfter = (count, keyAt) => {
      for (let at = 0; at < count; at++) {
        if (at % 1000 === 0) cache.pass(60_000);
        cache.request(keyAt(at), 100);
      }
      return cache.forecast.read().misses.ratios[TODAY];
    };
    todayAfter(2 * ITEMS, (at) => at);
    t.ok(cache.forecast.read().reads <= ITEMS);
    t.equal(
      todayAfter(20_000, (at) => 1e6 + at),
      1,
    );
    const missRatio = todayAfter(300_000, (at) => at % 1000);
    t.ok(missRatio < 0.02, `${missRatio}, where 0.08 of all reads have missed`);
  });
});

t.test("the sample follows the number of items that fit", async (t) => {
  withCache(64 * MIB, (cache) => {
    const shareAfterFill = (count, valueBytes) => {
      cache.store.reaper.flush(0);
      while (cache.store.records.count > 0) cache.pass(1000);
      for (let id = 0; id < count; id++) cache.set(id, valueBytes);
      return cache.sampling.follower.misses.ticketLimit / Ticket.COUNT;
    };
    near(t, shareAfterFill(5000, 10), 0.002, 0.0007, "a million small items");
    near(t, shareAfterFill(2000, 8000), 0.19, 0.06, "8,000 large ones");
  });
});

import assert from "node:assert/strict";
import t from "tap";
import { Counter } from "../../dist/base/stats.js";
import { Geometry } from "../../dist/table/buckets.js";
import { Cursor } from "../../dist/table/directory.js";
import { Item } from "../../dist/table/item.js";
import { Random } from "../support/sim/random.mjs";
import { MIB, RamCache, idOf } from "./ram-cache.mjs";

/** A cache beside a Map, which loses a key only when the cache says that it evicted it. */
class Pair {
  model = new Map();
  #stamp = 0;

  constructor(t, memoryBytes, seed) {
    this.random = new Random(seed);
    this.cache = new RamCache(memoryBytes, seed);
    this.cache.store.observer = {
      onEviction: (key) => assert(this.model.delete(key.block.view.getInt32(key.at, true))),
    };
    t.teardown(() => this.cache.close());
  }

  run(steps, { keys, maxValueBytes, deletes = 0.05 }) {
    const { cache, model, random } = this;
    for (let step = 0; step < steps; step++) {
      const id = random.chance(0.5) ? random.below(keys) : random.scaled(1, keys) - 1;
      if (random.chance(deletes)) {
        assert.equal(cache.delete(id), model.delete(id));
      } else if (random.chance(0.5)) {
        model.set(id, ++this.#stamp);
        cache.set(id, random.scaled(4, maxValueBytes), this.#stamp);
        assert(model.has(id), "an item was evicted to make room for itself");
        assert(cache.store.ram.roomBytes >= 0, "over the limit");
      } else {
        const item = cache.get(id);
        assert.equal(item && cache.stampOf(item), model.get(id));
        if (item) assert.equal(cache.table.buckets.refs[item.slot], item.ref, "a stale slot");
      }
      if (step % 64 === 0) cache.turn();
    }
  }

  /** By walking the table, and then by looking up each key. */
  audit() {
    const { cache, model } = this;
    const { table } = cache;
    const walked = [];
    for (let cursor = 0; cursor < Cursor.END; cursor = table.directory.cursorAfter(cursor)) {
      table.forEachInSegment(table.directory.segmentOf(cursor), new Item(), (item) => {
        walked.push([idOf(item), cache.stampOf(item)]);
      });
    }
    assert.equal(walked.length, model.size);
    assert.equal(cache.records.count, model.size);
    for (const [id, stamp] of walked) assert.equal(stamp, model.get(id));
    for (const [id, stamp] of model) assert.equal(cache.stampOf(cache.peek(id)), stamp);
  }
}

t.test("with room to spare, it is a Map through splits and merges", async (t) => {
  const pair = new Pair(t, 64 * MIB, 1);
  const { cache, model } = pair;
  const { directory } = cache.table;
  for (let round = 0; round < 2; round++) {
    pair.run(150_000, { keys: 80_000, maxValueBytes: 200 });
    pair.audit();
    const grown = directory.segmentCount;
    t.ok(grown >= 32, `${grown} segments`);
    for (const id of model.keys()) if (id % 50 !== 0) assert(cache.delete(id) && model.delete(id));
    cache.rest();
    pair.audit();
    t.ok(directory.segmentCount <= grown / 8, `merged to ${directory.segmentCount}`);
  }
  t.equal(cache.counters[Counter.evictions_ram_full], 0);
});

for (const [name, memoryBytes, keys, maxValueBytes] of [
  ["tiny values", MIB, 60_000, 8],
  ["mixed values", 4 * MIB, 20_000, 8000],
  ["values that leave the table nearly empty", 2 * MIB, 300, 400_000],
]) {
  t.test(`when full of ${name}, it loses only what it reports`, async (t) => {
    const pair = new Pair(t, memoryBytes, keys);
    for (let round = 0; round < 5; round++) {
      pair.run(Math.min(30_000, 20 * keys), { keys, maxValueBytes });
      pair.audit();
    }
    t.ok(pair.cache.counters[Counter.evictions_ram_full] > 500, "it evicted");
  });
}

t.test("it stays right while the size of values swings", async (t) => {
  const pair = new Pair(t, 2 * MIB, 5);
  const counts = [8, 60_000, 8].map((maxValueBytes) => {
    pair.run(120_000, { keys: 200_000, maxValueBytes });
    pair.audit();
    return pair.cache.table.directory.segmentCount;
  });
  t.ok(counts[1] * 4 < Math.min(counts[0], counts[2]), `the table follows: ${counts}`);
});

t.test("a prefetch whose slot has since moved or gone misleads no lookup", async (t) => {
  const pair = new Pair(t, 64 * MIB, 3);
  const { cache, random } = pair;
  const { lookahead } = cache.records;
  for (let round = 0; round < 300; round++) {
    const keys = round % 100 < 50 ? 3000 : 300;
    for (let id = 0; id < 200; id++) {
      cache.peek(random.below(keys));
      lookahead.add(cache.key.hashHigh, cache.key.hashLow);
    }
    lookahead.fetch();
    pair.run(200, { keys: 3000, maxValueBytes: 8, deletes: keys === 300 ? 0.9 : 0.1 });
    for (const id of pair.model.keys()) {
      const { slot } = cache.peek(id);
      const count = cache.table.buckets.count(slot >> Geometry.SLOT_SHIFT);
      assert((slot & Geometry.SLOT_MASK) < count, "a key was found in a slot that is not in use");
    }
  }
  t.doesNotThrow(() => pair.audit());
});

t.test("a segment is nearly full before it splits", async (t) => {
  const cache = new RamCache(64 * MIB);
  t.teardown(() => cache.close());
  const { table } = cache;
  const split = table.split.bind(table);
  const loads = [];
  table.split = (segment) => {
    loads.push(table.countIn(segment) / Geometry.SEGMENT_SLOTS);
    return split(segment);
  };
  for (let id = 0; id < 60_000; id++) cache.set(id, 4);
  const mean = loads.reduce((sum, load) => sum + load) / loads.length;
  t.ok(mean > 0.8, `${mean} of its slots`);
});

t.test("each bucket reaches a snapshot as it was, before any change", async (t) => {
  for (const [memoryBytes, maxValueBytes, deletes] of [
    [MIB, 100, 0.05],
    [MIB, 20_000, 0.05],
    [64 * MIB, 100, 0.05],
    [MIB, 100, 0.97],
  ]) {
    await t.test(`${memoryBytes} B, values to ${maxValueBytes} B`, async (t) => {
      const pair = new Pair(t, memoryBytes, 9);
      const { cache } = pair;
      const { buckets, directory } = cache.table;
      const item = new Item();
      pair.run(60_000, { keys: 30_000, maxValueBytes: 100 });
      cache.records.itemSaver = { saveItem: () => assert.fail("no item is left for later") };
      for (const steps of [200, 2000, 60_000]) {
        const expected = new Map(pair.model);
        buckets.beginSnapshot({
          saveBucket(bucket) {
            for (let position = 0; position < buckets.count(bucket); position++) {
              cache.table.load((bucket << Geometry.SLOT_SHIFT) + position, item);
              assert.equal(cache.stampOf(item), expected.get(idOf(item)), "late, or twice");
              expected.delete(idOf(item));
            }
          },
        });
        pair.run(steps, { keys: 30_000, maxValueBytes, deletes });
        for (let segment = 0; segment < directory.segmentCount; segment++) {
          cache.table.beforeSegmentChange(segment);
        }
        buckets.endSnapshot();
        t.equal(expected.size, 0, `none is left out after ${steps} steps`);
      }
    });
  }
});

import t from "tap";
import { Counter } from "../../dist/base/stats.js";
import { Geometry } from "../../dist/table/buckets.js";
import { isProbation } from "../../dist/table/dash-table.js";
import { Random } from "../support/sim/random.mjs";
import { MIB, RamCache } from "./ram-cache.mjs";

const VALUE_BYTES = 200;
/** A little under what 2 MiB hold. */
const ITEMS = 8000;
const FRESH = 1_000_000;

const range = (first, count) => Array.from({ length: count }, (_, n) => first + n);

function open(t, memoryBytes = 2 * MIB) {
  const cache = new RamCache(memoryBytes);
  t.teardown(() => cache.close());
  return cache;
}

function write(cache, ids, valueBytes = VALUE_BYTES, expiresAt = 0) {
  for (const id of ids) cache.set(id, valueBytes, id, expiresAt);
}

/** Returns the share that hit. */
function request(cache, ids) {
  return ids.filter((id) => cache.request(id, VALUE_BYTES)).length / ids.length;
}

function shareHeld(cache, ids) {
  return ids.filter((id) => cache.peek(id) !== undefined).length / ids.length;
}

const isWaiting = (cache, id) => isProbation(cache.peek(id).slot >> Geometry.SLOT_SHIFT);
const isProtected = (cache, id) => cache.table.buckets.isProtected(cache.peek(id).slot);

t.test("a new item enters probation, and a hit takes it to the front of its home", async (t) => {
  const cache = open(t);
  write(cache, range(0, 2 * ITEMS));
  write(cache, [FRESH]);
  t.ok(isWaiting(cache, FRESH));
  t.equal(cache.peek(FRESH).slot & Geometry.SLOT_MASK, 0);
  const movesBefore = cache.counters[Counter.moves_to_warm];
  cache.get(FRESH);
  t.same([isWaiting(cache, FRESH), isProtected(cache, FRESH)], [false, true]);
  t.equal(cache.peek(FRESH).slot & Geometry.SLOT_MASK, 0);
  cache.get(FRESH);
  t.equal(cache.counters[Counter.moves_to_warm], movesBefore + 1);
});

t.test("a key that is back soon after its eviction skips probation", async (t) => {
  const cache = open(t);
  write(cache, range(0, 2 * ITEMS));
  const evicted = [];
  cache.store.observer = {
    onEviction: (key) => evicted.push(key.block.view.getInt32(key.at, true)),
  };
  write(cache, range(FRESH, 200));
  const returning = evicted.slice(0, 100);
  const skipped = returning.filter((id) => (write(cache, [id]), isProtected(cache, id)));
  t.ok(skipped.length > 85, `${skipped.length} of ${returning.length}`);
});

t.test("the moves to warm, less those to cold, are the protected items", async (t) => {
  // The second size leaves the buckets nearly full, so that promotions displace others.
  for (const memoryBytes of [2 * MIB, 1.4 * MIB]) {
    await t.test(`${memoryBytes} B`, async (t) => {
      const cache = open(t, memoryBytes);
      const random = new Random(1);
      for (let step = 0; step < 100_000; step++) {
        cache.request(random.scaled(1, 10 * ITEMS), VALUE_BYTES);
      }
      const { counters, table } = cache;
      const protectedCount = range(0, table.directory.segmentCount * Geometry.BUCKETS)
        .map((bucket) => table.buckets.protectedCount(bucket))
        .reduce((sum, count) => sum + count);
      t.ok(counters[Counter.moves_to_cold] > 100);
      t.equal(counters[Counter.moves_to_warm] - counters[Counter.moves_to_cold], protectedCount);
    });
  }
});

t.test("a scan of five times the RAM leaves the hot items", async (t) => {
  const cache = open(t);
  const hot = range(0, 0.7 * ITEMS);
  for (let round = 0; round < 3; round++) request(cache, hot);
  request(cache, range(FRESH, 5 * ITEMS));
  t.ok(shareHeld(cache, hot) > 0.85, `${shareHeld(cache, hot)} are left`);
});

t.test("a few items that are read throughout a long scan all stay", async (t) => {
  const cache = open(t);
  const hot = range(0, ITEMS / 32);
  write(cache, hot);
  for (let round = 0; round < 32; round++) {
    t.equal(request(cache, hot), 1);
    write(cache, range(FRESH + (round * ITEMS) / 8, ITEMS / 8));
  }
});

t.test("a bulk load keeps its newest items, and a hot set of a fifth", async (t) => {
  const cache = open(t);
  const hot = range(0, ITEMS / 5);
  for (let round = 0; round < 3; round++) request(cache, hot);
  const loaded = range(FRESH, 5 * ITEMS);
  write(cache, loaded);
  t.ok(shareHeld(cache, hot) > 0.9, `${shareHeld(cache, hot)} of the hot`);
  const newest = shareHeld(cache, loaded.slice(-ITEMS / 2));
  t.ok(newest > 0.95, `${newest} of the newest`);
  t.ok(shareHeld(cache, loaded.slice(0, 3 * ITEMS)) < 0.01);
});

for (const [from, to] of [
  [200, 300],
  [40, 4000],
  [4000, 40],
  [100, 100_000],
]) {
  t.test(`idle values of ${from} B give way to unread ones of ${to} B`, async (t) => {
    const memoryBytes = 4 * MIB;
    const cache = open(t, memoryBytes);
    const fitting = (valueBytes) => Math.floor(memoryBytes / (valueBytes + 55));
    const old = range(0, fitting(from));
    write(cache, old, from);
    for (const id of old) cache.get(id);
    const fresh = range(FRESH, 3 * fitting(to));
    for (const id of fresh) (write(cache, [id], to), cache.turn());
    const ramShare = 3 * shareHeld(cache, fresh);
    t.ok(ramShare > 0.5, `they have ${ramShare} of the RAM`);
  });
}

t.test("items that are written once and read once, later, come to be kept", async (t) => {
  const cache = open(t);
  const delay = ITEMS / 2;
  let hits = 0;
  for (let id = 0; id < 10 * ITEMS; id++) {
    write(cache, [id]);
    if (cache.get(id - delay) !== undefined && id >= 5 * ITEMS) hits++;
  }
  t.ok(hits > 0.8 * 5 * ITEMS, `${hits / (5 * ITEMS)} hit`);
});

t.test("a new working set is learnt in a few passes", async (t) => {
  const cache = open(t);
  for (let round = 0; round < 5; round++) request(cache, range(0, ITEMS));
  const shares = range(0, 4).map(() => request(cache, range(FRESH, ITEMS / 2)));
  t.ok(shares.at(-1) > 0.9, `hits by pass: ${shares}`);
});

t.test("expired items go before any live one, however hot they were", async (t) => {
  const cache = open(t);
  const live = range(0, ITEMS / 2);
  const doomed = range(ITEMS, ITEMS / 2);
  write(cache, live);
  write(cache, doomed, VALUE_BYTES, cache.store.nowSeconds + 1);
  request(cache, doomed);
  cache.clock.nowMs += 1000;
  cache.store.beginTurn();
  const fresh = range(FRESH, ITEMS / 2);
  write(cache, fresh);
  t.equal(cache.counters[Counter.evictions_ram_full], 0);
  t.equal(shareHeld(cache, [...live, ...fresh]), 1);
});

t.test("an item never makes room for itself, even when two fill the RAM", async (t) => {
  const cache = open(t, MIB);
  const random = new Random(1);
  let lost = 0;
  for (let step = 0; step < 3000; step++) {
    const id = random.below(12);
    cache.set(id, random.between(200_000, 500_000));
    if (cache.peek(id) === undefined) lost++;
  }
  t.equal(lost, 0);
  t.ok(cache.counters[Counter.evictions_ram_full] > 1000);
});

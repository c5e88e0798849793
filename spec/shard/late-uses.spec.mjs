import assert from "node:assert/strict";
import t from "tap";
import { LateUses } from "../../dist/shard/late-uses.js";
import { Geometry } from "../../dist/table/buckets.js";
import { isProbation, probationFor } from "../../dist/table/dash-table.js";
import { Mark } from "../../dist/table/item.js";
import { HashBits } from "../../dist/table/key-hasher.js";
import { MIB, RamCache } from "../table/ram-cache.mjs";

const VALUE_BYTES = 100;
const FILL_COUNT = 20_000;

/** It is full, so that new items go on probation. */
function fullCache(t) {
  const cache = new RamCache(MIB);
  t.teardown(() => cache.close());
  for (let id = 0; id < FILL_COUNT; id++) cache.set(id, VALUE_BYTES);
  return cache;
}

/** Two new keys that share a fingerprint and a probation bucket, and no home bucket. */
function findLookalikes(cache) {
  const seen = new Map();
  for (let id = FILL_COUNT; ; id++) {
    cache.peek(id);
    const { hashHigh, hashLow } = cache.key;
    const home = cache.table.homeOf(hashHigh, hashLow);
    const looks = `${probationFor(home)} ${hashLow & HashBits.FINGERPRINT_MASK}`;
    const other = seen.get(looks);
    if (other !== undefined && other.home >> 2 !== home >> 2) return [other.id, id];
    seen.set(looks, { id, home });
  }
}

/** Stores an item with token 0, as all have under -C. Returns what a reader would report of a hit. */
function storeWithoutCas(cache, id) {
  cache.set(id, VALUE_BYTES);
  const item = cache.peek(id);
  assert(isProbation(item.slot >> Geometry.SLOT_SHIFT));
  cache.store.editor.setCas(item, 0, 0);
  const { hashHigh, hashLow } = cache.key;
  return { key: { hashHigh, hashLow }, ref: item.ref };
}

function report({ store }, { key, ref }) {
  new LateUses(store, { onLateGet: () => undefined }).onUse(key, ref, 0, false, store.nowSeconds);
}

t.test("a hit that is reported late takes its item off probation", async (t) => {
  const cache = fullCache(t);
  report(cache, storeWithoutCas(cache, FILL_COUNT));
  const item = cache.peek(FILL_COUNT);
  t.ok(cache.table.buckets.isProtected(item.slot));
  t.ok(item.has(Mark.FETCHED));
});

t.test("it leaves alone another key's record that has taken the same chunk", async (t) => {
  const cache = fullCache(t);
  const [first, second] = findLookalikes(cache);
  const hit = storeWithoutCas(cache, first);
  cache.delete(first);
  assert.equal(storeWithoutCas(cache, second).ref, hit.ref);
  report(cache, hit);
  t.equal(cache.peek(second)?.has(Mark.FETCHED), false, "it is still found, and is not fetched");
});

/** Every record that a simulated shard has appended, and what a recovery may make of them. */
import assert from "node:assert/strict";
import { withBlock } from "../../../dist/io/block.js";
import { Value } from "../../../dist/memory/value.js";
import { Report } from "../../../dist/shard/result.js";
import { ColdMark } from "../../../dist/table/cold/cold-entry.js";
import { Item, Mark } from "../../../dist/table/item.js";
import { Key } from "../../../dist/table/key.js";
import { isOnFlash } from "../../../dist/tiering/entry-state.js";
import { holds } from "../sim/replies.mjs";

const REPORTS = [
  [Mark.FETCHED, Report.FETCHED],
  [Mark.STALE, Report.STALE],
  [Mark.WON, Report.ALREADY_WON],
];

/** An item's traits, as the model has them. */
function traitsOf({ casLow, clientFlags, expiresAt, marks }) {
  const reports = REPORTS.reduce((all, [mark, report]) => all | (marks & mark ? report : 0), 0);
  return { cas: casLow, clientFlags: clientFlags | 0, expiresAt, marks: reports };
}

/** Whether it was fetched is no part of what must survive. */
const lasting = ({ cas, clientFlags, expiresAt, marks }) => [
  cas,
  clientFlags | 0,
  expiresAt,
  marks & ~Report.FETCHED,
];

/** The model's own bytes where they are the same, which spares a copy. */
function bytesOf(value, entry) {
  if (entry !== undefined && holds(value, entry.value)) return entry.value;
  return withBlock(value.sizeBytes + 1, (block) => {
    value.copyTo(block, 0, value.sizeBytes);
    return Buffer.from(block.bytes.subarray(0, value.sizeBytes));
  });
}

export class History {
  /** By the seed and the offset of its place, which no other run changes: `{ key, value, ...traits }`. */
  #records = new Map();
  #expiringKeys = new Set();

  /** Notes what the rig's shard appends from now on. */
  watch(rig) {
    const { log } = rig.store.tier;
    const append = log.append.bind(log);
    log.append = (key, value, traits, ...rest) => {
      const extent = append(key, value, traits, ...rest);
      if (extent < 0) return extent;
      const name = key.toString();
      const bytes = bytesOf(value, rig.model.entries.get(name));
      this.#records.set(idOf(log, extent), { key: name, value: bytes, ...traitsOf(traits) });
      if (traits.expiresAt !== 0) this.#expiringKeys.add(name);
      return extent;
    };
  }

  /** Whether any record of this key has had an expiry. */
  mayExpire(key) {
    return this.#expiringKeys.has(key);
  }

  /** A cold entry's key, and what the model holds for it unless it has expired. */
  ownerOf({ store, model }, entry) {
    const record = this.#records.get(idOf(store.tier.log, entry.extent));
    return { name: record.key, item: model.find(record.key) ?? record };
  }

  /**
   * By key: each live item, as `{ record, value, ...traits }`. One that is only in RAM is its own
   * record, and is left out unless `withRam`.
   */
  itemsOf({ store, coldWatch, model }, withRam) {
    const { table } = store.records;
    const found = new Map();
    const recordAt = (extent) =>
      this.#records.get(idOf(store.tier.log, extent)) ??
      assert.fail("an item has a record that was never appended");
    const add = (record, traits) => {
      const item = { ...record, ...traits, record };
      if (item.expiresAt !== 0 && item.expiresAt <= store.nowSeconds) return;
      assert(!found.has(record.key), `${record.key} has two items`);
      found.set(record.key, item);
    };
    const [item, key, value] = [new Item(), new Key(), new Value()];
    for (let segment = 0; segment < table.directory.segmentCount; segment++) {
      if (store.reaper.isFlushed(segment)) continue;
      table.forEachInSegment(segment, item, () => {
        item.readKey(key);
        const name = key.toString();
        if (isOnFlash(item)) {
          assert.equal(name, recordAt(item.extent).key, "an item has another key's record");
          add(recordAt(item.extent), traitsOf(item));
        } else if (withRam) {
          item.readValue(value);
          add({ key: name, value: bytesOf(value, model.entries.get(name)), ...traitsOf(item) });
        }
      });
    }
    coldWatch.forEachEntry((entry) => {
      if (store.cold.index.isDead(entry, store.nowSeconds)) return;
      const fetched = entry.has(ColdMark.FETCHED) ? Report.FETCHED : 0;
      const record = recordAt(entry.extent);
      add(record, { marks: record.marks | fetched });
    });
    return found;
  }
}

function idOf({ allocator, geometry }, extent) {
  return allocator.seedFor(extent) * geometry.regionBytes + (extent % geometry.regionBytes);
}

/** Fails unless each item is the model's latest. */
export function checkExact(items, model) {
  for (const [key, item] of items) {
    const entry = model.find(key) ?? assert.fail(`${key} is back, but was gone`);
    if (Buffer.compare(entry.value, item.value) !== 0)
      assert.fail(`${key} is back with an old value`);
    const [found, wanted] = [lasting(item), lasting(entry)];
    if (found.some((trait, index) => trait !== wanted[index])) {
      assert.fail(`${key} is back with the token, flags, expiry and marks ${found}, not ${wanted}`);
    }
  }
}

/** Fails unless each item that was on flash is back, from the same record or a newer one. */
export function checkComplete(items, before, nowSeconds) {
  for (const [key, { record, expiresAt }] of before) {
    if (expiresAt !== 0 && expiresAt <= nowSeconds) continue;
    const item = items.get(key) ?? assert.fail(`${key} was on flash, and is not back`);
    if (item.record.cas < record.cas) assert.fail(`${key} is back from an older record`);
  }
}

/** The model holds just these items from now on. */
export function teach(model, items) {
  model.entries = new Map(
    [...items].map(([key, { value, cas, clientFlags, expiresAt, marks }]) => [
      key,
      { value, cas, clientFlags, expiresAt, marks },
    ]),
  );
}

import assert from "node:assert/strict";
import { mapBlock } from "../../../dist/io/block.js";
import { segmentOfSlot } from "../../../dist/table/dash-table.js";
import { Item, Mark } from "../../../dist/table/item.js";
import { Key, KeyLimit } from "../../../dist/table/key.js";
import { Finding } from "../../../dist/table/table-reader.js";
import { Random } from "./random.mjs";
import { SteppedReader } from "./stepped-reader.mjs";

const READER_COUNT = 4;
/** More than a lookup makes, as a rule. */
const LOADS_MAX = 24;
const ABSENT = "absent";
/** A key that is not in the table, of a shard that has cold keys: only its owner can tell. */
const UNKNOWN = "unknown";

/** All of an item that a reader may use for a reply. */
function describe(item) {
  const { clientFlags, casHigh, casLow, expiresAt, valueBytes, valueAt } = item;
  const isInline = item.isResident && !item.isLarge;
  const value = isInline ? item.block.bytes.toString("latin1", valueAt, valueAt + valueBytes) : "";
  const marks = item.marks & (Mark.STALE | Mark.WON);
  return [clientFlags, casHigh, casLow, expiresAt, marks, valueBytes, isInline, value].join();
}

/**
 * Other threads that read a shard's table while it works. They move between the shard's steps, and
 * between the stores that make up each. What one finds must be what the table held between two
 * steps, at some moment of its lookup: so it is neither torn, nor older than any finished write.
 */
export class Readers {
  /** How many lookups have ended, by Finding. */
  counts = [0, 0, 0];
  #item = new Item();
  #restorers = [];

  constructor(store, random) {
    this.store = store;
    this.random = random;
    this.readers = Array.from({ length: READER_COUNT }, () => {
      const key = new Key();
      key.set(mapBlock(KeyLimit.MAX_BYTES), 0, 0);
      return { key, stepped: new SteppedReader(store.records.exposed, random), truths: undefined };
    });
    this.#watchStores();
  }

  /** The keys that are being looked up. */
  get busyKeys() {
    return this.readers.filter((reader) => reader.truths !== undefined).map(({ key }) => key);
  }

  /** Between steps. A reader that is free, if any, gets some way into a lookup of these bytes. */
  start(keyBytes) {
    const reader = this.readers.find(({ truths }) => truths === undefined);
    if (reader === undefined) return;
    const { key, stepped } = reader;
    key.block.bytes.set(keyBytes);
    key.sizeBytes = keyBytes.length;
    this.store.records.table.hasher.hash(key);
    reader.truths = new Set([this.#truthOf(key)]);
    stepped.begin(key, this.store.nowSeconds);
    this.#advance(reader, this.random.below(this.random.pick([2, LOADS_MAX])));
  }

  /** After each command, and each piece of background work. */
  endStep() {
    for (const { key, truths } of this.readers) truths?.add(this.#truthOf(key));
    if (this.random.chance(0.9)) this.store.records.exposed.endChanges();
    this.#stir(0.3);
  }

  close() {
    for (const restore of this.#restorers) restore();
  }

  #truthOf(key) {
    const { records, reaper } = this.store;
    const item = this.#item;
    const isThere = records.table.find(key, item) && !reaper.isFlushed(segmentOfSlot(item.slot));
    if (isThere) return describe(item);
    return this.store.cold?.index.count > 0 ? UNKNOWN : ABSENT;
  }

  #stir(chance) {
    const { random } = this;
    for (const reader of this.readers) {
      if (reader.truths === undefined || !random.chance(chance)) continue;
      this.#advance(reader, random.pick([1, 1, 2, 4, LOADS_MAX]));
    }
  }

  #advance(reader, loads) {
    const { stepped, truths, key } = reader;
    const finding = stepped.advance(loads);
    if (finding === undefined) return;
    reader.truths = undefined;
    this.counts[finding]++;
    if (finding === Finding.UNSURE) return;
    const found = finding === Finding.FOUND ? describe(stepped.copy) : ABSENT;
    if (truths.has(found)) return;
    const [name, ...states] = [key, found, ...truths].map((text) =>
      JSON.stringify(`${text}`.slice(0, 80)),
    );
    assert.fail(
      `a reader of ${name} found ${states[0]}, but it was only ${states.slice(1).join(" and ")}`,
    );
  }

  /** The readers may move after each store to the slots, the directory or a record's head. */
  #watchStores() {
    const { table, arena } = this.store.records;
    const stir = () => this.#stir(this.random.pick([0, 0.02, 0.3]));
    const arrays = [
      [table.buckets, "fingerprints"],
      [table.buckets, "refs"],
      [table.directory, "entries"],
    ];
    for (const [owner, name] of arrays) owner[name] = spyOnStores(owner[name], stir);
    this.#follow(arena, "free", stir);
    for (const name of ["initialize", "setCas", "expiresAt", "marks", "shape"]) {
      this.#follow(Item.prototype, name, stir);
    }
  }

  /** Calls `then` after each call of a method or a setter. */
  #follow(owner, name, then) {
    const original = Object.getOwnPropertyDescriptor(owner, name);
    const part = original.set === undefined ? "value" : "set";
    function followed(...args) {
      original[part].apply(this, args);
      then();
    }
    Object.defineProperty(owner, name, { ...original, [part]: followed });
    this.#restorers.push(() => Object.defineProperty(owner, name, original));
  }
}

function spyOnStores(array, then) {
  return new Proxy(array, {
    get(_, name) {
      const value = array[name];
      if (typeof value !== "function") return value;
      return (...args) => {
        value.apply(array, args);
        then();
      };
    },
    set(_, index, value) {
      array[index] = value;
      then();
      return true;
    },
  });
}

/** Has readers race a Simulation's shard, on the keys of its requests, and leave its course as it is. */
export function addReaders({ rig, seed }) {
  const random = new Random(seed);
  const readers = new Readers(rig.store, random);
  const recentKeys = [];
  const endStepAfter = (owner, name) => {
    const step = owner[name].bind(owner);
    owner[name] = (...args) => {
      const outcome = step(...args);
      readers.endStep();
      return outcome;
    };
  };
  for (const name of ["beginTurn", "endTurn", "flush"]) endStepAfter(rig, name);
  endStepAfter(rig.disk, "complete");
  for (const name of ["execute", "grant"]) endStepAfter(rig.shard, name);
  const close = rig.close.bind(rig);
  rig.close = () => {
    readers.close();
    close();
  };
  const submit = rig.submit.bind(rig);
  rig.submit = (request) => {
    recentKeys[random.below(Math.min(256, recentKeys.length + 1))] = request.key;
    readers.start(
      Buffer.from(random.chance(0.5) ? request.key : random.pick(recentKeys), "latin1"),
    );
    return submit(request);
  };
  return readers;
}

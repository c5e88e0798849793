/**
 * Tests that choose every step of a shard and its disk. The rig's model checks each reply, and each
 * test ends with the simulator's audits: every key is read and deleted, and nothing may be left.
 *
 *   scripted("a delete overtakes a read", FLASH_ONLY, (t, script) => {
 *     script.store(set("key", "old"));
 *     const [reader] = script.send(get("key"), remove("key"));
 *     script.complete(script.reads[0]);
 *     t.equal(answerTo(reader), "old");
 *   });
 */
import assert from "node:assert/strict";
import tap from "tap";
import { Counter, Gauge } from "../../../dist/base/stats.js";
import { Op, Option } from "../../../dist/shard/command.js";
import { Status } from "../../../dist/shard/result.js";
import { Item } from "../../../dist/table/item.js";
import { Key } from "../../../dist/table/key.js";
import { mapBlock } from "../../../dist/io/block.js";
import { State, stateOf } from "../../../dist/tiering/entry-state.js";
import { auditEmpty, auditItems, auditRest } from "./audit.mjs";
import { DEFAULTS } from "./config.mjs";
import { Random } from "./random.mjs";
import { Request } from "./request.mjs";
import { Rig } from "./rig.mjs";

/** A finished stash drops the value from RAM, and no get brings it back. */
export const FLASH_ONLY = { cooling: false, uploadThreshold: 1 };

const TURN_MS = 0.01;
/** Longer than a part-filled run waits to be written. */
const SETTLE_MS = 250;
/** Longer than any delay in a shard, but for expiry. */
const REST_MS = 45_000;
const TURNS_MAX = 100_000;

const keyBlock = mapBlock(4096);

function withValue(op, key, text, sizeBytes, fields) {
  const value = Buffer.from(text.padEnd(sizeBytes));
  return Object.assign(new Request(op, key), { value }, fields);
}

/** The value is the text, padded with spaces. `fields` are a Request's. */
export const set = (key, text = key, sizeBytes = 200, fields = {}) =>
  withValue(Op.SET, key, text, sizeBytes, fields);
export const append = (key, text) => withValue(Op.APPEND, key, text, 0);
export const prepend = (key, text) => withValue(Op.PREPEND, key, text, 0);
export const get = (key) => new Request(Op.GET, key, Option.RETURN_VALUE);
export const remove = (key) => new Request(Op.DELETE, key);
export const increment = (key) => Object.assign(new Request(Op.INCREMENT, key), { delta: 1 });

export const keysOf = (prefix, count) => Array.from({ length: count }, (_, at) => `${prefix}${at}`);

/** A hit's value without its padding, any other reply's status, or "waiting". */
export function answerTo({ status, expected }) {
  if (status === undefined) return "waiting";
  if (status !== Status.OK || expected.value === undefined) return Status[status];
  return Buffer.from(expected.value).toString("latin1").replaceAll(" ", "");
}

/** `settings` replace those of DEFAULTS. */
export function scripted(name, settings, body) {
  tap.test(name, (t) => {
    const script = new Script({ ...DEFAULTS, ...settings });
    try {
      body(t, script);
      script.finish();
    } finally {
      script.rig.close();
    }
    t.end();
  });
}

class Script {
  constructor(config) {
    this.rig = new Rig(config, new Random(1));
    this.disk = this.rig.disk;
    this.tier = this.rig.store.tier;
  }

  /** The disk's unanswered requests, oldest first. */
  get reads() {
    return this.disk.pending.filter(({ kind }) => kind === "read");
  }

  get writes() {
    return this.disk.pending.filter(({ kind }) => kind === "write");
  }

  /** Counters and gauges, by name. */
  get stats() {
    const { shard, stats } = this.rig;
    shard.publishGauges();
    const named = (names, amounts) => [...amounts].map((amount, index) => [names[index], amount]);
    return Object.fromEntries([...named(Counter, stats.counters), ...named(Gauge, stats.gauges)]);
  }

  /** The key's state by name, and its extent if it has one. */
  placeOf(name) {
    const [key, item] = [new Key(), new Item()];
    key.set(keyBlock, 0, keyBlock.bytes.write(name, "latin1"));
    this.rig.hasher.hash(key);
    if (!this.rig.store.records.table.find(key, item)) return { state: "GONE" };
    return { state: State[stateOf(item)], extent: item.isTiered ? item.extent : undefined };
  }

  turn(act = () => {}, atMs = 0) {
    const { rig } = this;
    rig.clock.advanceTo(Math.max(atMs, rig.clock.nowMs + TURN_MS));
    rig.beginTurn();
    act();
    rig.endTurn();
  }

  /** In one turn. Gives the requests back. */
  send(...requests) {
    this.turn(() => requests.forEach((request) => this.rig.submit(request)));
    return requests;
  }

  /** Sends, and then settles. */
  store(...requests) {
    this.send(...requests);
    this.settle();
  }

  /** The answers to gets of these keys. */
  fetch(...keys) {
    const requests = keys.map(get);
    this.store(...requests);
    return requests.map(answerTo);
  }

  complete(request, fault) {
    this.turn(() => this.disk.complete(request, fault));
  }

  /** Time passes with the turns that the shard asks for, and the disk answers nothing. */
  wait(ms = SETTLE_MS) {
    const untilMs = this.rig.clock.nowMs + ms;
    for (let turns = 0; this.rig.wakeAtMs < untilMs; turns++) {
      assert(turns < TURNS_MAX, "the shard spins while it waits for the disk");
      this.turn(undefined, this.rig.wakeAtMs);
    }
    this.turn(undefined, untilMs);
  }

  /**
   * The disk answers in order until the shard has asked nothing of it for `quietMs`. It leaves
   * alone the requests that `skips`, and gives each other the fault that `faultFor` names.
   */
  settle({ skips = () => false, faultFor = () => undefined, quietMs = SETTLE_MS } = {}) {
    const { rig } = this;
    let busyAtMs = rig.clock.nowMs;
    for (let turns = 0; turns < TURNS_MAX; turns++) {
      const request = this.disk.pending.find((each) => !skips(each));
      if (request !== undefined) {
        this.complete(request, faultFor(request));
        busyAtMs = rig.clock.nowMs;
      } else if (rig.wakeAtMs < busyAtMs + quietMs) {
        this.turn(undefined, rig.wakeAtMs);
      } else {
        return;
      }
    }
    assert.fail("background work does not come to rest");
  }

  /** Settles for long enough that every retry and sweep has had its turn. */
  rest() {
    this.settle({ quietMs: REST_MS });
    this.wait(REST_MS);
    auditRest(this.rig);
  }

  finish() {
    const { rig } = this;
    auditItems(rig);
    this.rest();
    this.inBatches([...rig.model.entries.keys()].map(get));
    this.inBatches([...rig.model.entries.keys()].map(remove));
    this.rest();
    assert.equal(rig.unanswered.size, 0, "requests that were never answered");
    auditEmpty(rig);
  }

  /** Stores a few hundred at a time. */
  inBatches(requests) {
    for (let at = 0; at < requests.length; at += 256) this.store(...requests.slice(at, at + 256));
  }
}

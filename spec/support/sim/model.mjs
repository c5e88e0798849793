import assert from "node:assert/strict";
import { Op, Option } from "../../../dist/shard/command.js";
import { nominalItemBytes } from "../../../dist/shard/commands/item-size.js";
import { Report, Status } from "../../../dist/shard/result.js";

const EMPTY = new Uint8Array(0);
const RELATIVE_EXPIRY_MAX_SECONDS = 30 * 24 * 60 * 60;
const NUMBER_MAX_BYTES = 512 * 1024;

/** A reply that must come. What is left undefined is not in it. */
class Expected {
  value = undefined;
  clientFlags = undefined;
  cas = undefined;
  ttlSeconds = undefined;
  number = undefined;
  report = Report.NONE;

  constructor(status) {
    this.status = status;
  }
}

/** What the cache must hold: a Map, and each command's meaning written the plain way. */
export class Model {
  /** By key: `{ value, clientFlags, expiresAt, cas, marks }`. Some may have expired. */
  entries = new Map();
  flushAtSeconds = Infinity;
  #lastCas = 0;
  #expiries = new Set();
  #isOutOfMemory = false;

  constructor(clock, maxItemBytes) {
    this.clock = clock;
    this.maxItemBytes = maxItemBytes;
  }

  beginTurn() {
    if (this.flushAtSeconds <= this.clock.nowSeconds) this.flush(0);
  }

  flush(atSeconds) {
    const isDelayed = atSeconds > this.clock.nowSeconds;
    this.flushAtSeconds = isDelayed ? atSeconds : Infinity;
    if (!isDelayed) this.entries.clear();
  }

  find(key) {
    const entry = this.entries.get(key);
    if (entry === undefined || entry.expiresAt === 0) return entry;
    return entry.expiresAt > this.clock.nowSeconds ? entry : undefined;
  }

  /** The pairs of a key and its entry that are alive now. */
  live() {
    return [...this.entries].filter(([key]) => this.find(key) !== undefined);
  }

  /** The next time at which anything that was ever stored was to expire. */
  nextExpirySeconds() {
    const { nowSeconds } = this.clock;
    // A sweep follows its cause by a moment.
    for (const seconds of this.#expiries)
      if (seconds < nowSeconds - 2) this.#expiries.delete(seconds);
    return Math.min(...this.#expiries);
  }

  lose(key) {
    assert(this.find(key) !== undefined, `${key} was counted as lost, but was not alive`);
    this.entries.delete(key);
  }

  /** Returns the reply. Only the shard can know `isOutOfMemory`, so the caller vouches for it. */
  apply(request, isOutOfMemory) {
    const entry = this.find(request.key);
    this.#isOutOfMemory = isOutOfMemory;
    if (request.op === Op.GET) return this.#get(request, entry);
    if (request.op === Op.INSPECT) return this.#inspect(entry);
    if (request.op === Op.DELETE) return new Expected(this.#delete(request, entry));
    if (request.op >= Op.INCREMENT) return this.#count(request, entry);
    const expected = new Expected(this.#store(request, entry));
    if (expected.status === Status.OK) expected.cas = this.#lastCas;
    const hasFailed = expected.status === Status.TOO_LARGE || expected.status === Status.NO_MEMORY;
    if (hasFailed && request.has(Option.DROP_ON_FAILURE)) this.entries.delete(request.key);
    return expected;
  }

  miss() {
    return new Expected(Status.NOT_FOUND);
  }

  #get(request, entry) {
    if (entry === undefined) return new Expected(Status.NOT_FOUND);
    if (request.has(Option.TOUCH)) entry.expiresAt = this.#expiryOf(request);
    const expected = this.#inspect(entry);
    if (request.isMeta) {
      expected.report = entry.marks;
      if (entry.marks & Report.STALE && !(entry.marks & Report.ALREADY_WON)) {
        expected.report |= Report.WON;
        entry.marks |= Report.ALREADY_WON;
      }
    } else {
      expected.report = Report.NONE;
      expected.ttlSeconds = undefined;
    }
    if (!request.has(Option.NO_BUMP)) entry.marks |= Report.FETCHED;
    if (request.has(Option.RETURN_VALUE)) {
      expected.report |= Report.HAS_VALUE;
      expected.value = entry.value;
    }
    return expected;
  }

  #inspect(entry) {
    if (entry === undefined) return new Expected(Status.NOT_FOUND);
    const expected = new Expected(Status.OK);
    const { expiresAt } = entry;
    expected.clientFlags = entry.clientFlags;
    expected.cas = entry.cas;
    expected.report = entry.marks & Report.FETCHED;
    expected.ttlSeconds = expiresAt === 0 ? -1 : Math.max(0, expiresAt - this.clock.nowSeconds);
    return expected;
  }

  #delete(request, entry) {
    if (entry === undefined) return Status.NOT_FOUND;
    if (request.has(Option.COMPARE_CAS) && request.cas !== entry.cas) return Status.EXISTS;
    if (request.has(Option.INVALIDATE)) {
      entry.cas = ++this.#lastCas;
      entry.marks = (entry.marks | Report.STALE) & ~Report.ALREADY_WON;
    } else if (request.has(Option.KEEP_KEY)) {
      if (this.#putNew(request, EMPTY) !== Status.OK) return Status.NO_MEMORY;
      this.entries.get(request.key).cas = entry.cas;
    } else {
      this.entries.delete(request.key);
    }
    return Status.OK;
  }

  #store(request, entry) {
    const { op, key, value } = request;
    if (request.has(Option.TOO_LARGE)) return Status.TOO_LARGE;
    if (request.has(Option.COMPARE_CAS)) {
      if (entry === undefined) return Status.NOT_FOUND;
      if (request.cas !== entry.cas) return Status.EXISTS;
    }
    if (op !== Op.SET && (op === Op.ADD) !== (entry === undefined)) return Status.NOT_STORED;
    if (op < Op.APPEND) return this.#putNew(request, value);
    const { clientFlags, expiresAt } = entry;
    const itemBytes = nominalItemBytes(key.length, entry.value.length + value.length, clientFlags);
    if (itemBytes > this.maxItemBytes) return Status.NOT_STORED;
    const joined = Buffer.concat(op === Op.APPEND ? [entry.value, value] : [value, entry.value]);
    return this.#put(key, joined, clientFlags, expiresAt, Report.NONE);
  }

  #count(request, entry) {
    if (entry === undefined) return new Expected(Status.NOT_FOUND);
    const { value, clientFlags, expiresAt, marks } = entry;
    const old = numberIn(value);
    if (old === undefined) return new Expected(Status.NOT_NUMERIC);
    const delta = BigInt(request.delta);
    const sum = request.op === Op.INCREMENT ? old + delta : old - delta;
    const number = sum < 0n ? 0n : BigInt.asUintN(64, sum);
    const digits = Buffer.from(String(number).padEnd(value.length));
    const keptMarks = digits.length === value.length ? marks : Report.NONE;
    const status = this.#put(request.key, digits, clientFlags, expiresAt, keptMarks);
    const expected = new Expected(status);
    if (status === Status.OK) Object.assign(expected, { number, cas: this.#lastCas });
    return expected;
  }

  #putNew(request, value) {
    return this.#put(request.key, value, request.clientFlags, this.#expiryOf(request), Report.NONE);
  }

  #put(key, value, clientFlags, expiresAt, marks) {
    if (this.#isOutOfMemory) return Status.NO_MEMORY;
    this.entries.set(key, { value, clientFlags, expiresAt, cas: ++this.#lastCas, marks });
    return Status.OK;
  }

  #expiryOf({ exptime }) {
    if (exptime <= 0) return exptime === 0 ? 0 : 1;
    const isAbsolute = exptime > RELATIVE_EXPIRY_MAX_SECONDS;
    const expiresAt = isAbsolute ? exptime : this.clock.nowSeconds + exptime;
    this.#expiries.add(expiresAt);
    return expiresAt;
  }
}

function numberIn(value) {
  if (value.length > NUMBER_MAX_BYTES) return undefined;
  const text = Buffer.from(value.buffer, value.byteOffset, value.length).toString("latin1");
  const match = /^[\t-\r ]*(?:\+?(\d+)|-(0+))(?:$|[\0\t-\r ])/.exec(text);
  const number = match === null ? undefined : BigInt(match[1] ?? match[2]);
  return number < 2n ** 64n ? number : undefined;
}

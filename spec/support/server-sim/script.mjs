import { ABSENT, Write, isPresent } from "./model.mjs";
import { Op, Request } from "./request.mjs";

/** Counters start here, so that they never change their length. */
const FIRST_COUNT = 1_000_000_000;

/** Makes up one client's requests, and tells the model of each. See `HABITS` in cast.mjs. */
export class Script {
  /** How many more requests the present line has: its keys, and its end. */
  #lineLeft = 0;
  #lineKey = undefined;
  #nextKeyAt = 0;

  constructor(client, world) {
    this.client = client;
    this.habits = client.habits;
    this.world = world;
    this.leftCount = client.habits.requestCount;
  }

  get isAmidLine() {
    return this.#lineLeft > 0;
  }

  /** `mustBeAnswered` is for a request after which the client will wait. */
  next(mustBeAnswered) {
    const { dialect, quietRate } = this.habits;
    const request = this.isAmidLine ? this.#continueLine() : this.#begin();
    if (request.op !== Op.END) this.leftCount--;
    if (request.write !== undefined) {
      request.key.add(request.write);
      const mayBeQuiet = !mustBeAnswered && !request.isTooLarge && this.leftCount > 0;
      request.isQuiet =
        mayBeQuiet && this.world.random.chance(quietRate) && dialect.quietOps.includes(request.op);
    }
    dialect.encode(request);
    return request;
  }

  #begin() {
    const { habits, client } = this;
    const { random } = this.world;
    const isOwn = habits.sharedKeys.length === 0 || random.chance(habits.ownRate);
    const key = this.#pickKey(isOwn);
    if (random.chance(habits.getRate)) {
      if (habits.dialect.hasLines) {
        this.#lineLeft = random.chance(habits.multiGetRate) ? random.scaled(2, habits.lineKeys) : 1;
        this.#lineKey = key;
      }
      return new Request(client, Op.GET, key);
    }
    if (random.chance(habits.deleteRate)) return this.#change(Op.DELETE, key, 0, ABSENT);
    if (isOwn && random.chance(habits.modifyRate)) {
      if (key.isCounter) return this.#incr(key);
      if (key.newest.sizeBytes < key.maxBytes) return this.#append(key);
    }
    return random.chance(habits.tooLargeRate) ? this.#setTooLarge(key) : this.#set(key);
  }

  #continueLine() {
    if (--this.#lineLeft === 0) return new Request(this.client, Op.END, this.#lineKey);
    const isOwn = this.habits.sharedKeys.length === 0;
    const request = new Request(this.client, Op.GET, this.#pickKey(isOwn));
    request.continuesLine = true;
    return request;
  }

  #pickKey(isOwn) {
    const { ownKeys, sharedKeys, isInOrder } = this.habits;
    const keys = isOwn ? ownKeys : sharedKeys;
    return isInOrder ? keys[this.#nextKeyAt++ % keys.length] : this.world.random.pick(keys);
  }

  /** A `version` of 0 asks for a new one. */
  #change(op, key, version, sizeBytes) {
    const request = new Request(this.client, op, key);
    const tick = ++this.world.model.tick;
    request.write = new Write(this.client, tick, version || tick, sizeBytes);
    return request;
  }

  #set(key) {
    const sizeBytes = this.world.random.scaled(key.minBytes + 1, key.maxBytes + 1) - 1;
    const request = this.#change(Op.SET, key, 0, sizeBytes);
    if (key.isCounter) request.write.digits = String(FIRST_COUNT + request.write.version);
    else request.valueBytes = sizeBytes;
    return request;
  }

  /** The server skips the value, and drops the old one rather than leave it stale. */
  #setTooLarge(key) {
    const request = this.#change(Op.SET, key, 0, ABSENT);
    request.valueBytes = this.world.scenario.maxItemBytes + 1;
    request.isTooLarge = true;
    return request;
  }

  /** It adds the bytes that come next in the value's pattern. */
  #append(key) {
    const old = key.newest;
    const valueBytes = this.world.random.scaled(1, key.maxBytes - Math.max(0, old.sizeBytes));
    const sizeBytes = isPresent(old) ? old.sizeBytes + valueBytes : ABSENT;
    const request = this.#change(Op.APPEND, key, old.version, sizeBytes);
    request.valueBytes = valueBytes;
    request.valueOffset = Math.max(0, old.sizeBytes);
    return request;
  }

  #incr(key) {
    const old = key.newest;
    const request = this.#change(Op.INCR, key, old.version, old.sizeBytes);
    if (isPresent(old)) request.write.digits = String(Number(old.digits) + 1);
    return request;
  }
}

import assert from "node:assert/strict";
import { CLIENTS_BYTES } from "../../../dist/memory/shares.js";
import { auditEmpty, auditItems, auditMemory, auditRest } from "./audit.mjs";
import { crowded, randomColdSettings, randomConfig, randomWriteSettings } from "./config.mjs";
import { figure } from "./figures.mjs";
import { Random } from "./random.mjs";
import { Rig } from "./rig.mjs";
import { Weather } from "./weather.mjs";
import { Workload } from "./workload.mjs";

/** What a turn takes when the next follows at once. */
const TURN_MS = 0.01;
/** Longer than any chain of time-outs that one command can meet. */
const STALL_MAX_MS = 180_000;
/** Longer than any delay in a shard, but for expiry. */
const QUIET_MS = 45_000;
/** Background work that takes more turns than this, with no command given, never ends. */
const IDLE_TURNS_MAX = 50_000;
/** The share of busy turns before which the process is stopped for a while. */
const PAUSE_RATE = 0.0003;
/** The most by which the longest life that an item is given can be rounded up. */
const ROUNDING_MAX_MS = 450_000;
const AUDIT_EVERY_OPERATIONS = 20_000;

/**
 * One run, all of it chosen by the seed: a shard's settings, then phases of load and disk weather,
 * then a check of every key and of the books once all have gone. A turn comes only when a client,
 * the disk or the wait that the shard asked for brings one, so a lost wake-up stalls the run.
 */
export class Simulation {
  command = "npm run simulate --";
  operations = 0;
  pauses = 0;
  /** The sum, over the operations, of the share of the items that were cold then. */
  coldShares = 0;
  #clients = [];
  #clientBytes = 0;
  #progressAtMs = 0;
  #idleTurns = 0;
  #auditAt = AUDIT_EVERY_OPERATIONS;
  /** Gives the next request, while `#requestsLeft` is above 0. */
  #source = undefined;
  #requestsLeft = 0;

  /** With `coldTagBits`, most keys are cold, and their tags have that many bits. */
  constructor(seed, { coldTagBits, settings } = {}) {
    const random = (this.random = new Random(seed));
    this.seed = seed;
    let config = { ...randomConfig(random), ...randomColdSettings(new Random(seed ^ 0x55555555)) };
    if (coldTagBits !== undefined) config = crowded(config, random, coldTagBits);
    this.config = { ...config, ...randomWriteSettings(new Random(~seed), config), ...settings };
    this.rig = new Rig(this.config, random);
    this.weather = new Weather(this.rig.disk, this.rig.clock, random, random.chance(0.5));
    this.workload = new Workload(this.config, this.rig.model, random);
    this.rig.onReply = (request) => this.#onReply(request);
  }

  /** Throws an error that says how to replay the run. */
  run() {
    try {
      for (let phases = this.random.between(3, 14); phases > 0; phases--) this.runPhase();
      this.finish();
    } catch (error) {
      const where = `seed ${this.seed}, operation ${this.operations}`;
      const { isCrowded, coldTagBits } = this.config;
      const replay = `${this.command} --seed ${this.seed}${isCrowded ? ` --cold ${coldTagBits}` : ""}`;
      throw new Error(`${where}: ${error.message}\nReplay it with: ${replay}`, { cause: error });
    } finally {
      this.rig.close();
    }
  }

  runPhase() {
    const { random, workload } = this;
    if (this.config.isCrowded) this.#fill();
    this.weather.change();
    workload.change();
    this.flushRate = random.pick([0, 0, 0, 0.0003, this.config.isCrowded ? 0 : 0.003]);
    this.serve(Math.min(random.scaled(100, 15_000), workload.requestsMax), () => workload.next());
    if (random.chance(0.7)) return;
    this.weather.clear();
    this.rest();
  }

  finish() {
    const { rig, workload } = this;
    this.flushRate = 0;
    const live = rig.model.live();
    this.serve(live.length, () => workload.get(live.pop()[0]));
    this.weather.clear();
    if (this.random.chance(0.3)) {
      this.turn(() => rig.flush());
    } else {
      const keys = [...rig.model.entries.keys()];
      this.serve(keys.length, () => workload.delete(keys.pop()));
    }
    this.rest();
    // A cold item that has expired stays until its rounded-up time.
    if (rig.store.itemCount > 0) {
      this.#turnAt(rig.clock.nowMs + ROUNDING_MAX_MS);
      this.rest();
    }
    auditEmpty(rig);
  }

  /** Has new clients send this many requests, and waits for all the replies. */
  serve(count, source) {
    const { random, rig } = this;
    const depthMax = random.pick([1, 8, 64]);
    this.thinkMs = random.pick([0.02, 0.02, 0.5, 15]);
    this.allowanceBytes = random.pick([100, 20_000, 2 ** 30, 2 ** 30]);
    this.#clients = Array.from({ length: random.scaled(1, 8) }, (_, id) => ({
      id,
      depth: random.between(1, depthMax),
      outstanding: 0,
      readyAtMs: rig.clock.nowMs,
    }));
    this.#clientBytes = 0;
    this.#source = source;
    this.#requestsLeft = count;
    this.#progressAtMs = rig.clock.nowMs;
    while (this.#requestsLeft > 0 || rig.unanswered.size > 0) {
      const atMs = this.#nextEventMs();
      if (atMs > this.#progressAtMs + STALL_MAX_MS) {
        assert.fail(`${rig.unanswered.values().next().value} is never answered`);
      }
      this.#turnAt(random.chance(PAUSE_RATE) ? this.#pauseFrom(atMs) : atMs);
    }
  }

  /** Waits until the disk has been left alone, and the dead have been swept, for a good while. */
  rest() {
    const { rig } = this;
    let busyAtMs = rig.clock.nowMs;
    for (let atMs; (atMs = this.#nextEventMs()) < busyAtMs + QUIET_MS || this.#isBusy;) {
      const { itemCount } = rig.store;
      this.#turnAt(atMs);
      if (this.#isBusy || rig.store.itemCount !== itemCount) busyAtMs = atMs;
    }
    const { keeper, shedder } = rig.store;
    const hasStuckKeys = figure(keeper.keyRoomBytes, "the keys' room") < 0;
    this.#turnAt(Math.max(rig.clock.nowMs, busyAtMs + QUIET_MS));
    // A search for a key that can go cold is short, so the next may find what the last did not.
    if (hasStuckKeys && shedder?.demoter.comingBytes > 0) return this.rest();
    // An item that has only just expired is left for the next sweep.
    if (rig.model.nextExpirySeconds() <= rig.clock.nowSeconds) return this.rest();
    rig.disk.forget();
    auditRest(rig);
  }

  /** What a snapshot has taken and has yet to write. */
  get unsavedBytes() {
    return 0;
  }

  /** A turn now, in which `act` is the first thing to happen. */
  turn(act) {
    this.#turnAt(this.rig.clock.nowMs, act);
  }

  /** Stores the keys that are absent, if most are, so that RAM cannot hold them. */
  #fill() {
    const { rig, workload } = this;
    workload.change();
    const absent = workload.allKeys().filter((key) => rig.model.find(key) === undefined);
    if (absent.length < workload.keyCount / 2) return;
    this.flushRate = 0;
    this.weather.clear();
    this.serve(absent.length, () => workload.set(absent.pop()));
  }

  /** As SIGSTOP does. Returns when the process runs again, which is before the disk can answer. */
  #pauseFrom(atMs) {
    const pauseMs = this.random.pick([3500, 40_000]);
    for (const request of this.rig.disk.pending) {
      request.dueMs = Math.max(request.dueMs, atMs + pauseMs + 1);
    }
    this.#progressAtMs += pauseMs;
    this.pauses++;
    return atMs + pauseMs;
  }

  get #isBusy() {
    return this.rig.disk.pending.length > 0;
  }

  /** A worker lets no more large values in while those that wait fill the memory for them. */
  get #isGateShut() {
    const { config, rig } = this;
    const transitBytes = rig.heap.totalBytes - rig.store.records.blobBytes;
    return config.hasLargeValues && rig.unanswered.size > 0 && transitBytes > CLIENTS_BYTES / 2;
  }

  #nextEventMs() {
    const { rig } = this;
    let atMs = rig.wakeAtMs;
    for (const { dueMs } of rig.disk.pending) if (dueMs < atMs) atMs = dueMs;
    if (rig.wantingRoom.length > 0) atMs = Math.min(atMs, rig.clock.nowMs + this.thinkMs);
    if (this.#requestsLeft > 0 && !this.#isGateShut) {
      for (const client of this.#clients) {
        if (client.outstanding < client.depth) atMs = Math.min(atMs, client.readyAtMs);
      }
    }
    return Math.max(atMs, rig.clock.nowMs + TURN_MS);
  }

  #turnAt(nowMs, act) {
    const { rig, random } = this;
    rig.clock.advanceTo(nowMs);
    rig.beginTurn();
    act?.();
    const completesFirst = random.chance(0.5);
    if (completesFirst) this.#completeDue(nowMs);
    for (const client of this.#clients) if (client.readyAtMs <= nowMs) this.#send(client);
    if (rig.wantingRoom.length > 0 && random.chance(0.5)) rig.grant(random.pick(rig.wantingRoom));
    if (!completesFirst) this.#completeDue(nowMs);
    rig.endTurn();

    assert(++this.#idleTurns < IDLE_TURNS_MAX, "background work does not come to rest");
    auditMemory(rig, this.#clientBytes, this.unsavedBytes);
    if (this.operations < this.#auditAt) return;
    this.#auditAt += AUDIT_EVERY_OPERATIONS;
    auditItems(rig);
  }

  #completeDue(nowMs) {
    const { disk } = this.rig;
    if (disk.pending.length === 0) return;
    for (const request of this.random.shuffle(disk.pending.filter(({ dueMs }) => dueMs <= nowMs))) {
      disk.complete(request, this.weather.faultFor(request));
    }
  }

  #send(client) {
    const { rig, random } = this;
    const count = Math.min(client.depth - client.outstanding, this.#requestsLeft);
    if (count === 0) return;
    for (let left = count; left > 0 && !this.#isGateShut; left--) {
      const request = this.#source();
      request.client = client.id;
      request.allowanceBytes = this.allowanceBytes;
      client.outstanding++;
      this.#clientBytes += request.value?.length ?? 0;
      this.#requestsLeft--;
      this.operations++;
      this.coldShares += 1 - (rig.store.records.count + 1) / (rig.store.itemCount + 1);
      rig.submit(request);
    }
    if (random.chance(this.flushRate)) rig.flush(rig.clock.nowSeconds + random.pick([0, 0, 1, 5]));
    client.readyAtMs = rig.clock.nowMs + 2 * random.fraction() * this.thinkMs;
  }

  #onReply(request) {
    this.workload.onReply(request);
    this.#clients[request.client].outstanding--;
    this.#clientBytes -= request.value?.length ?? 0;
    this.#progressAtMs = this.rig.clock.nowMs;
    this.#idleTurns = 0;
  }
}

/** Kills a real server under mixed load, again and again, and checks all that it says afterwards. */
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { spawnServer, startServer, valueOf } from "../../support/server.mjs";

const THREADS = 3;
const CLIENTS = 6;
const DEPTH = 24;
const SIZES = [70, 70, 200, 200, 200, 1000, 1000, 4000, 4000, 9000];
const LARGE_SIZES = [20_000, 150_000, 900_000];
/** Expiry times lie this far apart, so that a reply's time to live says which an item has. */
const EXPIRY_STEP_SECONDS = 10_000;
const FIRST_EXPIRY_SECONDS = Math.floor(Date.now() / 1000) + 100 * EXPIRY_STEP_SECONDS;

/** One key. Its state is undefined while it is absent. Only one command for it is ever under way. */
class Slot {
  state = undefined;
  /** `{ state }`, for a change that has been sent and not answered. */
  pending = undefined;
  /** When its value was acknowledged. */
  storedAtMs = 0;

  constructor(key) {
    this.key = key;
  }
}

export class Killer {
  kills = 0;
  killedStarts = 0;
  operations = 0;
  /** Items that had been stored for a second at a kill, and those of them that came back. */
  settledCount = 0;
  keptCount = 0;
  worstKeptShare = 1;
  #version = 0;
  /** By shard: the highest token seen so far, and before the last kill. */
  #lastCas = Array(THREADS).fill(0);
  #casFloor = Array(THREADS).fill(0);

  /** `options` are startServer's, with a `dir`. Each value is written at once, to know when it was. */
  constructor(t, random, keyCount, options) {
    const args = ["-e", "state", "--crash-recovery", "exact", "--tiered-write-policy=eager"];
    Object.assign(this, { t, random, options: { ...options, threads: THREADS, args } });
    this.slots = Array.from({ length: keyCount }, (_, index) => new Slot(`key:${index}`));
  }

  async start() {
    this.server = await startServer(this.t, this.options);
    await this.#fill();
  }

  /** Load for up to this long, a kill, sometimes another during the start, and the check. */
  async round(maxMs) {
    const { random } = this;
    const isFlushed = random.chance(0.04);
    if (isFlushed) await this.#flush();
    const clients = await Promise.all(Array.from({ length: CLIENTS }, () => this.server.connect()));
    let isKilled = false;
    const loads = clients.map((client, index) =>
      this.#load(client, index).catch((error) => {
        if (!isKilled || error instanceof assert.AssertionError) throw error;
      }),
    );
    await Promise.race([sleep(random.fraction() * maxMs), ...loads]);
    const killedAtMs = performance.now();
    isKilled = true;
    assert.equal((await this.server.stop("SIGKILL")).signal, "SIGKILL", this.server.log);
    await Promise.all(loads);
    this.kills++;
    this.#casFloor = [...this.#lastCas];
    if (random.chance(0.15)) await this.#killStart();
    this.server = await startServer(this.t, this.options);
    assert.match(this.server.log, /Recovered \d+ item/);
    await this.#checkAll(killedAtMs);
    assert.doesNotMatch(this.server.log, /damaged|old values/);
    if (isFlushed) await this.#fill();
  }

  async #killStart() {
    const server = spawnServer(this.t, this.options);
    await server.untilLogged(/Recovering from flash/);
    await sleep(this.random.scaled(1, 200));
    await server.stop("SIGKILL");
    this.killedStarts++;
  }

  async #flush() {
    assert.equal(await (await this.server.connect()).command("flush_all"), "OK");
    for (const slot of this.slots) slot.state = undefined;
  }

  async #fill() {
    const client = await this.server.connect();
    for (let at = 0; at < this.slots.length; at += 500) {
      const slots = this.slots.slice(at, at + 500);
      await this.#exchange(
        client,
        slots.map((slot) => this.#set(slot)),
      );
    }
  }

  /** It ends only by the kill. Half of the commands go to a fiftieth of the keys. */
  async #load(client, index) {
    const { random } = this;
    const own = this.slots.filter((_, at) => at % CLIENTS === index);
    const pick = () => own[random.below(random.chance(0.5) ? own.length : own.length / 50)];
    for (;;) {
      const slots = [...new Set(Array.from({ length: DEPTH }, pick))];
      await this.#exchange(
        client,
        slots.map((slot) => this.#commandFor(slot)),
      );
    }
  }

  async #exchange(client, commands) {
    client.send(...commands.flatMap(({ parts }) => parts));
    for (const { onReply } of commands) {
      const [code, ...words] = (await client.line()).split(" ");
      const value =
        code === "VA" ? (await client.read(Number(words.shift()) + 2)).subarray(0, -2) : undefined;
      onReply({ code, value, flags: Object.fromEntries(words.map((w) => [w[0], w.slice(1)])) });
      this.operations++;
    }
  }

  #commandFor(slot) {
    const { key, state } = slot;
    const roll = this.random.fraction();
    if (roll < 0.3) return this.#get(slot);
    if (roll < 0.7 || state === undefined) return this.#set(slot);
    if (roll < 0.78) return this.#change(slot, [`md ${key}\r\n`], undefined);
    if (roll < 0.81) return this.#change(slot, [`mg ${key} T-1\r\n`], undefined);
    if (roll < 0.88) {
      return this.#change(slot, [`md ${key} I\r\n`], { ...state, isStale: true, cas: undefined });
    }
    const expiry = this.#expiry();
    return this.#change(slot, [`mg ${key} T${expiry}\r\n`], { ...state, expiry });
  }

  #expiry() {
    const { random } = this;
    return random.chance(0.4) ? 0 : FIRST_EXPIRY_SECONDS + random.below(1000) * EXPIRY_STEP_SECONDS;
  }

  #set(slot) {
    const { random } = this;
    const size = random.pick(random.chance(0.001) ? LARGE_SIZES : SIZES);
    const [version, flags, expiry] = [++this.#version, random.pick([0, 0, 7]), this.#expiry()];
    const line = `ms ${slot.key} ${size} F${flags} T${expiry} c\r\n`;
    const state = { version, size, flags, expiry, isStale: false, cas: undefined };
    return this.#change(slot, [line, valueOf(slot.key, version, size), "\r\n"], state, (reply) => {
      const cas = (state.cas = Number(reply.flags.c));
      assert(cas > this.#casFloor[cas % THREADS], `the token ${cas} may have been made before`);
      this.#lastCas[cas % THREADS] = Math.max(this.#lastCas[cas % THREADS], cas);
      slot.storedAtMs = performance.now();
    });
  }

  #change(slot, parts, state, onDone) {
    slot.pending = { state };
    const onReply = (reply) => {
      assert.equal(reply.code, "HD", `${parts[0].trim()} was answered ${reply.code}`);
      slot.state = state;
      slot.pending = undefined;
      onDone?.(reply);
    };
    return { parts, onReply };
  }

  /** Only a check after a kill may find an item gone. */
  #get(slot, mayMiss = false) {
    const onReply = (reply) => {
      const { key, pending } = slot;
      slot.pending = undefined;
      if (reply.code === "EN") {
        assert(mayMiss || slot.state === undefined, `${key} was lost with no crash`);
        slot.state = undefined;
        return;
      }
      const states = [slot.state, pending?.state].filter((state) => state !== undefined);
      const found = states.find((state) => shows(reply, key, state));
      if (found === undefined) {
        const start = reply.value.toString("latin1", 0, 24);
        assert.fail(`${key} is stale: ${JSON.stringify({ start, ...reply.flags, states })}`);
      }
      if (found !== slot.state) slot.storedAtMs = performance.now();
      slot.state = { ...found, cas: Number(reply.flags.c) };
    };
    return { parts: [`mg ${slot.key} v f c t\r\n`], onReply };
  }

  async #checkAll(killedAtMs) {
    const settled = this.slots.filter(
      ({ state, pending, storedAtMs }) => state && !pending && storedAtMs <= killedAtMs - 1000,
    );
    const client = await this.server.connect();
    for (let at = 0; at < this.slots.length; at += 1000) {
      const slots = this.slots.slice(at, at + 1000);
      await this.#exchange(
        client,
        slots.map((slot) => this.#get(slot, true)),
      );
    }
    const kept = settled.filter(({ state }) => state !== undefined);
    this.settledCount += settled.length;
    this.keptCount += kept.length;
    if (settled.length < 1000) return;
    this.worstKeptShare = Math.min(this.worstKeptShare, kept.length / settled.length);
  }
}

function shows({ value, flags }, key, state) {
  const ttl = Number(flags.t);
  const errorSeconds = ttl < 0 ? state.expiry : Date.now() / 1000 + ttl - state.expiry;
  const cas = Number(flags.c);
  return (
    Math.abs(errorSeconds) < EXPIRY_STEP_SECONDS / 2 &&
    Number(flags.f) === state.flags &&
    "X" in flags === state.isStale &&
    (state.cas === undefined || cas === state.cas) &&
    value.equals(valueOf(key, state.version, state.size))
  );
}

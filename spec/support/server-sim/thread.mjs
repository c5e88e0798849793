import assert from "node:assert/strict";
import { FakeDisk } from "../sim/fake-disk.mjs";
import { Actor } from "./agenda.mjs";
import { FakeNetwork } from "./fake-network.mjs";

/** So many turns in a row that ask for no wait, and that nothing woke, are a busy loop. */
const SPIN_MAX_TURNS = 50_000;
/** How long a thread that is to run may wait for its core. This is what shuffles the turns. */
const WAKE_UP_MAX_MS = 0.05;
/** Under the silence after which a shard gives up on a request, so that slowness is no fault. */
const STRAGGLER_MAX_MS = 2000;

/**
 * Stands in for a worker's thread: its surroundings, and the loop that turns it. The worker gets a
 * turn only when the real one would wake, so a lost wake-up is a hang. A turn is two steps, between
 * which the other threads may run.
 */
export class Thread extends Actor {
  /** To be set before the first turn. */
  worker = undefined;
  turnCount = 0;
  #isInTurn = false;
  /** True if something has happened that it has yet to see. */
  #isWoken = false;
  #spinCount = 0;
  #diskDone = [];

  /** `world` is the simulation. */
  constructor(index, files, readAreaBytes, world) {
    super();
    const { scenario, agenda, host, listener, random } = world;
    this.index = index;
    this.world = world;
    this.clock = {
      nowMs: host.unixMs,
      tick: () => void (this.clock.nowMs = host.unixMs),
      readMs: () => host.unixMs,
    };
    this.network = new FakeNetwork(listener, scenario.cutRate, random, () => this.wake());
    this.disk = new FakeDisk(files, readAreaBytes, random);
    this.disk.onSubmit = (request) => {
      agenda.after(this.#drawDiskMs(), () => {
        this.#diskDone.push(request);
        this.wake();
      });
    };
  }

  get surroundings() {
    const { random, trace } = this.world;
    const post = ({ kind, line }) => {
      if (kind === "log") trace.note(`worker ${this.index} logs: ${line}`);
      else assert.equal(kind, "busy", "what a worker tells the main thread");
    };
    return {
      clock: this.clock,
      backend: { network: this.network, disk: this.disk, hasRegisteredBuffers: false },
      mailbox: { takeCalls() {}, post, flush() {} },
      randomInt32: () => random.int32(),
      wakeWorker: (index) => this.world.server.threads[index].wake(),
    };
  }

  get isAtRest() {
    return this.dueMs === Infinity && this.network.openCount + this.disk.pending.length === 0;
  }

  wake() {
    if (this.#isWoken) return;
    this.#isWoken = true;
    if (!this.#isInTurn) this.#turnAfter(0);
  }

  run() {
    const { agenda, host } = this.world;
    const resumesAtMs = host.resumesAtMs(this.index);
    if (agenda.nowMs < resumesAtMs) agenda.wakeBy(this, resumesAtMs);
    else if (this.#isInTurn) this.#endTurn();
    else this.#beginTurn();
  }

  #beginTurn() {
    const { worker, world } = this;
    const { agenda, random } = world;
    this.turnCount++;
    if (this.#isWoken) this.#spinCount = 0;
    this.#isInTurn = true;
    this.#isWoken = false;
    worker.beginTurn();
    const count = this.network.dispatch(worker.previewer) + this.#diskDone.length;
    while (this.#diskDone.length > 0) this.disk.complete(this.#diskDone.shift());
    if (count === 0) this.#endTurn();
    else agenda.wakeBy(this, agenda.nowMs + 0.01 * count * random.fraction());
  }

  #endTurn() {
    const waitMs = this.worker.endTurn();
    this.#isInTurn = false;
    assert(waitMs >= 0, "a worker's wait is not a time");
    this.#spinCount = waitMs === 0 ? this.#spinCount + 1 : 0;
    if (this.#spinCount > SPIN_MAX_TURNS) assert.fail(`worker ${this.index} spins`);
    this.world.internals.auditMemory();
    if (this.#isWoken || waitMs < Infinity) this.#turnAfter(this.#isWoken ? 0 : waitMs);
  }

  #turnAfter(waitMs) {
    const { agenda, random } = this.world;
    agenda.wakeBy(this, agenda.nowMs + waitMs + WAKE_UP_MAX_MS * (0.1 + 0.9 * random.fraction()));
  }

  #drawDiskMs() {
    const { random, scenario } = this.world;
    const { latencyMs, stragglerRate } = scenario.disk;
    if (random.chance(stragglerRate)) return random.scaled(1, STRAGGLER_MAX_MS);
    return 2 * latencyMs * random.fraction();
  }
}

import assert from "node:assert/strict";
import { Counter } from "../../dist/base/stats.js";
import { FileKind } from "../../dist/snapshot/header.js";
import { StateLoader } from "../../dist/snapshot/state-loader.js";
import { auditItems } from "../support/sim/audit.mjs";
import { Random } from "../support/sim/random.mjs";
import { Rig } from "../support/sim/rig.mjs";
import { Simulation } from "../support/sim/simulation.mjs";
import { Weather } from "../support/sim/weather.mjs";
import { Save, checkSnapshot, momentOf, withSource } from "./saving.mjs";

const MIB = 2 ** 20;
const TURN_MS = 0.01;
/** The backlog at which writers wait, and one segment of the largest values that are copied. */
const IN_FLIGHT_MAX_BYTES = 4 * MIB + 840 * 16_300;

const EVENTS = {
  evictions: ["evictions_ram_full", "evictions_index_full", "evictions_flash_full"],
  defragmentations: ["tiered_total_defrags"],
  offloads: ["tiered_total_stashes"],
  demotions: ["tiered_total_demotions"],
  reinstatements: ["tiered_total_reinstatements"],
};

/**
 * The simulator's run, with snapshots that begin at any turn and are checked against the model, and
 * warm restarts between phases. `tally` counts what happened, and what did so during a snapshot.
 */
export class SavingSimulation extends Simulation {
  #save;
  #moment;
  #before;
  #saveTurnAtMs = 0;
  #dawdleMs = 0;
  #startRate = 0;
  #first;

  constructor(seed, tally, options) {
    super(seed, options);
    this.tally = tally;
    this.attach(this.rig);
  }

  run() {
    try {
      super.run();
    } finally {
      this.#first?.close();
    }
  }

  runPhase() {
    this.#startRate = this.random.pick([0.002, 0.02]);
    super.runPhase();
    this.#finishSnapshot();
    if (this.random.chance(0.3)) this.#restart();
  }

  rest() {
    this.#finishSnapshot();
    super.rest();
  }

  get unsavedBytes() {
    return this.#save?.saver.writer.backlogBytes ?? 0;
  }

  count(name, amount = 1) {
    this.tally[name] = (this.tally[name] ?? 0) + amount;
  }

  attach(rig) {
    const { policy } = rig.store;
    const promote = policy.promote.bind(policy);
    policy.promote = (key, item) => {
      if (this.#save !== undefined) this.count("promotions");
      promote(key, item);
    };
    const endTurn = rig.endTurn.bind(rig);
    rig.endTurn = () => {
      const dueMs = this.#snapshotTurn();
      endTurn();
      if (this.#save === undefined) return;
      rig.wakeAtMs = Math.min(rig.wakeAtMs, Math.max(this.#saveTurnAtMs, dueMs));
    };
  }

  #snapshotTurn() {
    const { rig, random } = this;
    if (this.#save === undefined && random.chance(this.#startRate)) this.#beginSnapshot();
    const save = this.#save;
    if (save === undefined || rig.clock.nowMs < this.#saveTurnAtMs) return 0;
    if (!rig.store.mode.allowsChanges) this.count("frozenTurns");
    this.#saveTurnAtMs = rig.clock.nowMs + random.fraction() * this.#dawdleMs;
    const dueMs = save.work();
    if (save.outcome !== undefined) this.#endSnapshot(save);
    return dueMs;
  }

  #beginSnapshot() {
    const { rig, random } = this;
    // These shards are so small that a walker at full speed would end before much had changed.
    this.#dawdleMs = random.pick([0, 1, 20, 500]);
    this.#saveTurnAtMs = rig.clock.nowMs + random.fraction() * this.#dawdleMs;
    this.#moment = momentOf(rig.model);
    rig.coldWatch.forEachEntry((entry) => {
      const key = rig.coldWatch.liveKeyOf(entry);
      if (key !== undefined) this.#moment.get(key).wasCold = true;
    });
    this.#before = this.#events();
    this.#save = new Save(rig, FileKind.SNAPSHOT, random, {
      latencyMs: random.pick([0.1, 5, 200]),
      roomBytes: random.chance(0.1) ? random.below(2 * MIB) : Infinity,
    });
  }

  #endSnapshot({ outcome, peakBytes, roomBytes }) {
    const { store, disk } = this.rig;
    this.#save = undefined;
    // Each check takes as long as a thousand commands.
    this.#startRate /= 4;
    assert(store.mode.allowsChanges, "writers still wait after a snapshot");
    assert(peakBytes <= IN_FLIGHT_MAX_BYTES, `${peakBytes} B waited for the file`);
    if (outcome.failure !== undefined) {
      const isExplained = /ENOSPC/.test(outcome.failure)
        ? roomBytes < Infinity
        : disk.faultCount > 0;
      assert(isExplained, `a snapshot failed without need: ${outcome.failure}`);
      return this.count("failures");
    }
    const { items, stubs } = checkSnapshot(this.#moment, disk.faultCount > 0);
    this.count("snapshots");
    this.count("items", items.size);
    this.count("stubs", stubs);
    for (const [name, count] of Object.entries(this.#events())) {
      this.count(name, Math.max(0, count - this.#before[name]));
    }
  }

  #events() {
    const { store, counters } = this.rig;
    const counts = Object.entries(EVENTS).map(([name, list]) => [
      name,
      list.reduce((sum, counter) => sum + counters[Counter[counter]], 0),
    ]);
    return {
      ...Object.fromEntries(counts),
      commands: this.operations,
      splits: store.records.table.directory.segmentCount,
      flushes: store.reaper.flushEpoch,
    };
  }

  /** For a shard that has died. Returns false if no snapshot was running. */
  abandonSnapshot() {
    const save = this.#save;
    save?.abandon();
    this.#startRate = 0;
    this.#save = undefined;
    return save !== undefined;
  }

  #finishSnapshot() {
    this.#startRate = 0;
    while (this.#save !== undefined) this.#step();
  }

  /** One turn, when the shard or its disk next wants one. */
  #step() {
    const { clock, disk, wakeAtMs } = this.rig;
    const dueMs = Math.min(wakeAtMs, ...disk.pending.map((request) => request.dueMs));
    clock.advanceTo(Math.max(clock.nowMs + TURN_MS, dueMs));
    this.turn();
  }

  /** Stops the shard as its worker would, and goes on with a new one on the same flash. */
  #restart() {
    const { rig: old, random } = this;
    this.weather.clear();
    old.store.mode.stop();
    while (old.shard.isReadingFlash) this.#step();
    const save = new Save(old, FileKind.STATE, random, { latencyMs: 0 });
    while (save.outcome === undefined) {
      if (old.disk.pending.length > 0) old.disk.complete(random.pick(old.disk.pending));
      save.work();
    }
    const writes = old.disk.pending.filter(({ kind }) => kind === "write");
    for (const request of writes) old.disk.complete(request);

    const rig = this.successorOf(old);
    rig.beginTurn();
    const loaded = withSource((source) => {
      // Whether the table fits is for the load's own specs. Here nothing may be left out.
      source.summary.shards[0].ramBytes = 0;
      const loader = new StateLoader(rig.store, source, [...rig.disk.media.keys()]);
      loader.work();
      return loader.outcome.result;
    });
    assert(rig.store.editor.lastCas >= old.store.editor.lastCas, "tokens would repeat");
    assert.equal(rig.store.reaper.flushAtSeconds, old.store.reaper.flushAtSeconds);
    // The model knows each token in advance.
    rig.store.editor.lastCas = old.store.editor.lastCas;
    auditItems(rig);
    this.count("restarts");
    this.count("restartedItems", loaded.items);
    this.count("restartedColdKeys", rig.store.cold?.index.count ?? 0);
    this.onRestarted();
  }

  onRestarted() {}

  successorOf(old) {
    const { config, random } = this;
    const sizes = old.disk.media.map((medium) => medium.allocatedBytes);
    const files = config.files.map((file, fd) => ({ ...file, sizeBytes: sizes[fd] }));
    // The first rig's mappings include the flash. The others' can be used again.
    if (this.#first === undefined) this.#first = old;
    else old.close();
    const rig = new Rig({ ...config, files }, new Random(random.int32()));
    Object.assign(rig.hasher, old.hasher);
    rig.clock.nowMs = old.clock.nowMs;
    rig.model = Object.assign(old.model, { clock: rig.clock });
    rig.onReply = old.onReply;
    rig.coldWatch.owners = old.coldWatch.owners;
    Object.assign(rig.disk, { media: old.disk.media, faultCount: old.disk.faultCount });
    this.rig = rig;
    this.weather = new Weather(rig.disk, rig.clock, random, this.weather.isFaulty);
    this.attach(rig);
    return rig;
  }
}

import assert from "node:assert/strict";
import { closeSync } from "node:fs";
import { Counter, Stats } from "../../../dist/base/stats.js";
import { FlashLayout } from "../../../dist/flash/flash-file.js";
import { CrashRecorder } from "../../../dist/snapshot/crash/crash-recorder.js";
import { Recoverer } from "../../../dist/snapshot/crash/recoverer.js";
import { Progress } from "../../../dist/snapshot/job.js";
import { SavingSimulation } from "../../snapshot/saving-simulation.mjs";
import { auditItems } from "../sim/audit.mjs";
import { CAUSES } from "../sim/losses.mjs";
import { SideDisk, closeNotes, createNotes, damage } from "./crash-files.mjs";
import { describeCatalog, landingPart, scratchFile } from "./crash-files.mjs";
import { History, checkComplete, checkExact, teach } from "./history.mjs";

const TURN_MS = 0.01;
const TURNS_MAX = 1_000_000;

class Crash extends Error {}

/**
 * The simulator's run, snapshots and warm restarts included, in which the process dies between any
 * two steps and a new shard recovers on the same flash. Each recovery is checked against the model,
 * and the run then goes on. `sabotage` is given each recorder, to see that a fault in it is found.
 */
export class CrashSimulation extends SavingSimulation {
  command = "npm run simulate:crash --";
  #history = new History();
  #sabotage;
  #sizes;
  #catalogFd;
  /** The notes that a recovery would read, and those that the present shard writes. */
  #armedNotes;
  #notes;
  #recorder;
  #side;
  #watchColdKeys;
  #stepsLeft = Infinity;
  /** False if something other than a fault in the code may have cost the next recovery an item. */
  #mustKeepAll = true;
  #isCatalogWhole = true;

  constructor(seed, tally, { sabotage = () => undefined, ...options } = {}) {
    super(seed, tally, options);
    const { random } = this;
    this.#sabotage = sabotage;
    this.#sizes = {
      chunkBytes: 4096,
      ringChunks: random.pick([16, 64, 64]),
      chainMinBytes: random.pick([4096, 16_384, 2 ** 20]),
      batchMinBytes: random.pick([0, 4096, 2 ** 20]),
      casStep: random.pick([1, 100]),
    };
  }

  run() {
    if (this.config.files.length === 0) return this.rig.close();
    this.#catalogFd = scratchFile();
    try {
      this.#watch();
      this.#arm();
      super.run();
    } finally {
      for (const notes of new Set([this.#armedNotes, this.#notes])) if (notes) closeNotes(notes);
      closeSync(this.#catalogFd);
    }
  }

  runPhase() {
    const { random } = this;
    do {
      this.#stepsLeft = random.scaled(200, 60_000);
      this.#side.latencyMs = random.pick([0.02, 0.1, 0.1, 5, 300]);
      this.#side.failureRate = this.weather.isFaulty ? random.pick([0, 0, 0, 0.02]) : 0;
    } while (this.#diesIn(() => super.runPhase()) && this.#restart() && random.chance(0.6));
    this.#stepsLeft = Infinity;
  }

  rest() {
    this.#side.failureRate = 0;
    super.rest();
  }

  successorOf(old) {
    this.#abandonSide();
    return super.successorOf(old);
  }

  /** After a crash during an orderly start the same state is loaded again, as it was here. */
  onRestarted() {
    this.#stepsLeft = Infinity;
    this.#watch();
    this.#arm();
  }

  #diesIn(act) {
    try {
      act();
      return false;
    } catch (error) {
      if (error instanceof Crash) return true;
      throw error;
    }
  }

  #step = () => {
    if (--this.#stepsLeft < 0) throw new Crash();
  };

  /** Gives the present rig a recorder, and a chance to die before each of its steps. */
  #watch() {
    const { rig, random } = this;
    const { store, clock, pool } = rig;
    const side = (this.#side = new SideDisk(clock, random));
    if (this.#notes !== this.#armedNotes) closeNotes(this.#notes);
    this.#notes = createNotes(this.#sizes, random.int32());
    const setup = { notes: this.#notes, ...describeCatalog(this.#catalogFd) };
    const environment = { disk: side, clock, pool, stats: new Stats(), log: () => undefined };
    const recorder = (this.#recorder = new CrashRecorder(store, store.tier, setup, environment));
    this.#sabotage(recorder);
    this.#history.watch(rig);
    const steps = { submit: rig, grant: rig, flush: rig, complete: rig.disk, work: rig.shard };
    for (const [name, owner] of Object.entries(steps)) {
      const act = owner[name].bind(owner);
      owner[name] = (...args) => (this.#step(), act(...args));
    }
    const flush = store.reaper.flush.bind(store.reaper);
    store.reaper.flush = (atSeconds) => {
      flush(atSeconds);
      // The sweep is over so soon that a crash would seldom meet it by chance.
      if (this.#stepsLeft === Infinity || random.chance(0.6)) return;
      this.#stepsLeft = Math.min(this.#stepsLeft, random.scaled(1, 500));
    };
    const endTurn = rig.endTurn.bind(rig);
    rig.endTurn = () => {
      side.completeDue(this.#step);
      this.#step();
      endTurn();
      this.#step();
      const dueMs = clock.nowMs + recorder.work();
      rig.wakeAtMs = Math.min(rig.wakeAtMs, dueMs, side.nextDueMs);
    };
  }

  /** Turns with no client, until `work` has returned nothing. It returns how long it can wait. */
  #turnsOf(work) {
    const { rig } = this;
    for (let turns = 0; turns < TURNS_MAX; turns++) {
      rig.beginTurn();
      const due = rig.disk.pending.filter(({ dueMs }) => dueMs <= rig.clock.nowMs);
      for (const request of this.random.shuffle(due)) rig.disk.complete(request);
      const waitMs = work();
      if (waitMs === undefined) return;
      rig.endTurn();
      const dueMs = Math.min(rig.wakeAtMs, ...rig.disk.pending.map((request) => request.dueMs));
      rig.clock.advanceTo(
        Math.max(Math.min(dueMs, rig.clock.nowMs + waitMs), rig.clock.nowMs + TURN_MS),
      );
    }
    assert.fail("a start never ends");
  }

  /** As a server does before it listens. */
  #arm() {
    const recorder = this.#recorder;
    recorder.begin();
    this.#turnsOf(() => (recorder.isBeginning ? 1 : undefined));
    if (this.#armedNotes !== undefined) closeNotes(this.#armedNotes);
    this.#armedNotes = this.#notes;
    this.#mustKeepAll = true;
  }

  #abandonSide() {
    const { catalog } = this.#recorder;
    const isBehind = catalog.due.size > 0 || catalog.isFlushDue || this.#side.pending.length > 0;
    if (isBehind || this.#side.failures > 0) this.#isCatalogWhole = false;
    this.#side.abandon();
  }

  /** What the kernel does with the writes of a process that has died. */
  #bury() {
    const { disk } = this.rig;
    this.#stepsLeft = Infinity;
    if (this.abandonSnapshot()) this.count("crashesInSnapshots");
    for (const request of this.random.shuffle(
      disk.pending.filter(({ kind }) => kind === "write"),
    )) {
      const part = landingPart(this.random, request.bytes, disk.media[request.fd].pageBytes);
      request.offsetBytes += part.skippedBytes;
      request.address += part.skippedBytes;
      request.bytes = part.bytes;
      request.done = { onDiskDone: () => undefined };
      if (part.bytes > 0) disk.complete(request);
    }
  }

  /** Starts again until a start lives to serve. Returns true. */
  #restart() {
    const { rig, random } = this;
    const { store } = rig;
    const { notes, walk, isComplete } = this.#recorder;
    const dead = {
      items: this.#history.itemsOf(rig, false),
      lastCas: store.editor.lastCas,
      hasNotes: notes.isOpen,
      isDamaged: random.chance(0.08),
      hasRebooted: random.chance(0.15),
    };
    this.count("crashes");
    if (store.tier.reclaimer.isBusy) this.count("crashesInDefragmentation");
    if (store.reaper.isFlushing) this.count("crashesInFlushes");
    if (walk !== undefined) this.count("crashesInCheckpoints");
    this.count("checkpoints", rig.counters[Counter.crash_checkpoints]);
    this.#mustKeepAll &&= isComplete || dead.hasRebooted;
    this.#bury();
    this.#abandonSide();
    if (dead.isDamaged) damage(this.#armedNotes.fd, random);
    if (dead.isDamaged && random.chance(0.5)) {
      damage(this.#catalogFd, random);
      this.#isCatalogWhole = false;
    }
    while (this.#diesIn(() => this.#start(dead))) {
      this.count("crashesInRecovery");
      this.#bury();
    }
    // It drops the clients of the dead shard.
    this.#stepsLeft = Infinity;
    this.serve(0);
    return true;
  }

  #start(dead) {
    const { random } = this;
    if (random.chance(0.1)) this.#resize();
    this.rig.clock.advanceTo(this.rig.clock.nowMs + random.pick([1, 1, 300, 4000]));
    const outcome = this.#recover(dead);
    const { rig } = this;
    const { store, model } = rig;
    if (outcome.failure !== undefined) return this.#startEmpty(dead, outcome.failure);

    const items = this.#history.itemsOf(rig, true);
    const isExact = outcome.result.doubt === "";
    const hasLost = CAUSES.some((cause) => store.counters[cause] > 0) || !this.config.evictions;
    const mustKeepAll = this.#mustKeepAll && rig.disk.faultCount === 0 && !hasLost;
    this.count(isExact ? "exactRecoveries" : "staleRecoveries");
    this.count(isExact ? "exactItems" : "staleItems", items.size);
    this.count("coldItems", store.cold?.index.count ?? 0);
    assert(store.editor.lastCas >= dead.lastCas, "tokens would repeat");
    if (isExact) {
      checkExact(items, model);
      assert.equal(store.reaper.flushAtSeconds, model.flushAtSeconds, "the delayed flush");
      if (mustKeepAll) this.#checkComplete(items, dead.items, "wholeRecoveries");
    } else if (mustKeepAll && this.#isCatalogWhole && !store.cold?.index.count) {
      // Without the notes, an item lasts as long as its record says, and a newer record may not.
      const lasting = [...dead.items].filter(([key]) => !this.#history.mayExpire(key));
      this.#checkComplete(items, lasting, "wholeStaleRecoveries");
    }
    // The model knows each token in advance.
    store.editor.lastCas = dead.lastCas;
    this.#serveWith(items, isExact);
  }

  #checkComplete(items, before, name) {
    const { model, store } = this.rig;
    if (model.entries.size === 0) return;
    checkComplete(items, before, store.nowSeconds);
    this.count(name);
  }

  #recover({ lastCas, hasRebooted }) {
    const { random } = this;
    const rig = this.successorOf(this.rig);
    this.#watch();
    this.#stepsLeft = random.chance(0.25) ? random.scaled(1, 1000) : Infinity;
    rig.store.observer = undefined;
    this.#watchColdKeys = rig.coldWatch.pause();
    rig.beginTurn();
    const source = {
      notes: hasRebooted ? undefined : this.#armedNotes,
      doubt: "the machine has restarted",
      catalogFd: this.#catalogFd,
      fileIndices: [...rig.disk.media.keys()],
      allowsStale: hasRebooted || random.chance(0.5),
      casFloor: lastCas,
      clockStepSeconds: 0,
      progress: new Progress().buffer,
    };
    const environment = { disk: this.#side, pool: rig.pool };
    const recoverer = new Recoverer(rig.store, rig.store.tier, source, environment);
    this.#turnsOf(() => {
      this.#step();
      const waitMs = recoverer.work();
      return recoverer.outcome === undefined ? waitMs : undefined;
    });
    return recoverer.outcome;
  }

  #startEmpty(dead, failure) {
    const isExplained = !dead.hasNotes || (dead.isDamaged && /damaged/.test(failure));
    assert(isExplained, `a recovery failed without need: ${failure}`);
    this.count("refusals");
    this.#bury();
    const { store, model } = this.successorOf(this.rig);
    closeSync(this.#catalogFd);
    this.#catalogFd = scratchFile();
    this.#isCatalogWhole = true;
    this.#watch();
    store.editor.lastCas = dead.lastCas;
    model.flush(0);
    this.#arm();
  }

  #serveWith(items, isExact) {
    const { rig } = this;
    const { model, store } = rig;
    const known = { entries: model.entries, flushAtSeconds: model.flushAtSeconds };
    teach(model, items);
    model.flushAtSeconds = store.reaper.flushAtSeconds;
    // A record that the recovery has appended may be counted by its cause, and not yet as written.
    for (const counter of rig.counters.keys()) {
      if (!/^tiered_(written_|bytes_written)/.test(Counter[counter])) rig.counters[counter] = 0;
    }
    if (!isExact) rig.logLines.length = 0;
    store.observer = rig.losses;
    this.#watchColdKeys((entry) => this.#history.ownerOf(rig, entry));
    auditItems(rig);
    // Regions may be emptied from now on, which the old notes know nothing of.
    this.#mustKeepAll = false;
    if (!this.#diesIn(() => this.#arm())) return;
    // No client has seen this start, so the next may bring back what this one left out.
    Object.assign(model, known);
    throw new Crash();
  }

  /** Another -m, or smaller flash files. */
  #resize() {
    const { config, random, rig } = this;
    const { regionBytes } = config.geometry;
    this.#mustKeepAll = false;
    this.count("resizes");
    if (random.chance(0.5)) {
      const memoryBytes = Math.floor(config.memoryBytes * random.pick([0.5, 2]));
      config.memoryBytes = Math.max(memoryBytes, 2 * config.maxItemBytes, 256 * 1024);
      return;
    }
    const fd = random.below(config.files.length);
    const regions = (config.files[fd].maxBytes - FlashLayout.HEADER_BYTES) / regionBytes;
    const leftRegions = Math.max(Math.min(regions, 6), Math.ceil(0.7 * regions));
    const maxBytes = FlashLayout.HEADER_BYTES + leftRegions * regionBytes;
    const medium = rig.disk.media[fd];
    config.files[fd].maxBytes = maxBytes;
    medium.allocatedBytes = Math.min(medium.allocatedBytes, maxBytes);
    this.#isCatalogWhole = false;
  }
}

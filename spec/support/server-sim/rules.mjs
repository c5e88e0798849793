/** What docs/memory.md promises, checked while a run goes on. */
import assert from "node:assert/strict";
import { atMost, figure } from "../sim/figures.mjs";

/** A log evicts a region at a time, and a large value must be made room for before it counts. */
const FULL_SHARE = 0.5;
/** For each thread: the allowance for values in transit, less what its ledger may take of that. */
const PINNED_FREE_BYTES = 4 * 2 ** 20;
const UPLOAD_STALL_MS = 3000;
const READ_STALL_MS = 10_000;
/** Far more than a few turns and reads take, and far less than any slow client holds its memory. */
const QUICK_WAIT_MAX_MS = 500;
/** Longer than any stall that ends, any thought, and the wait until a stalled client is closed. */
const STANDSTILL_MAX_MS = 60_000;

export class Rules {
  lossCount = 0;
  cutOffCount = 0;
  longestWaitMs = 0;
  #progressAtMs = 0;

  constructor(world) {
    this.world = world;
  }

  /** Rule 1: no item is lost while the stored data fits. */
  checkLoss(name, shard) {
    const { scenario, internals, catalog, model } = this.world;
    const fits = scenario.fill <= 1;
    const hasRoom = fits || internals.storedBytes(shard) < FULL_SHARE * catalog.roomBytes;
    if (hasRoom && !this.#mayBePinned) {
      const why = fits ? "all the data fits" : `shard ${shard} has room`;
      assert.fail(`rule 1: ${name} was evicted, though ${why}`);
    }
    this.lossCount++;
    model.lose(name);
  }

  /** The stated limit: replaced values that replies still carry, beyond what is set aside for them. */
  get #mayBePinned() {
    const { internals, scenario } = this.world;
    return internals.pinnedBytes > scenario.threads * PINNED_FREE_BYTES;
  }

  /** Rule 2: a client that keeps moving is never closed. */
  checkClose(client) {
    const { writing, reading, up } = client;
    if (client.hasReset) return;
    const isStalled =
      figure(writing.stalledForMs, "a stall") >= UPLOAD_STALL_MS ||
      figure(reading.stalledForMs, "a stall") >= READ_STALL_MS;
    if (isStalled) {
      assert(this.world.internals.isShort, `${client} was closed, though nobody needs its memory`);
      client.wasCutOff = true;
      this.cutOffCount++;
      this.world.trace.note(`${client} is closed by the server`);
      this.noteProgress();
    } else if (!up.isEnded || up.queuedBytes > 0 || client.socket.isSending) {
      assert.fail(`rule 2: the server closed a client that had not stalled: ${client.describe()}`);
    }
  }

  /** Rule 3: a slow client delays only itself. A slow disk delays anybody. */
  checkWait(request) {
    const { host, scenario } = this.world;
    if (scenario.disk.name === "slow") return;
    const waitMs = figure(host.accountableMs - request.sentAtMs, "a wait");
    // Sums of times may differ in their last bits.
    atMost(-waitMs, 0.001, "a wait, below zero");
    this.longestWaitMs = Math.max(this.longestWaitMs, waitMs);
    if (waitMs > QUICK_WAIT_MAX_MS) {
      assert.fail(`rule 3: ${request.client} has waited ${Math.round(waitMs)} ms for ${request}`);
    }
  }

  noteProgress() {
    this.#progressAtMs = this.world.host.accountableMs;
  }

  /** Every client that has not stalled must finish. */
  checkProgress() {
    const stillMs = this.world.host.accountableMs - this.#progressAtMs;
    atMost(stillMs, STANDSTILL_MAX_MS, "a hang: ms in which no client moved");
  }
}

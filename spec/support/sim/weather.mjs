import { FlashLayout } from "../../../dist/flash/flash-file.js";
import { FAULTS } from "./fake-disk.mjs";

/** Under the silence after which a shard gives up, so that slowness alone is no fault. */
const SLOW_MAX_MS = 2500;

/** Decides how long each of a fake disk's requests takes, and what goes wrong with it. */
export class Weather {
  #latencyMs = { read: 1, write: 1, allocate: 1 };
  #stragglerRate = 0;
  /** By descriptor: `{ rate, kinds, faults }`, for a file that has any. */
  #trouble = [];
  #silentUntilMs = [];
  #hangRate = 0;

  constructor(disk, clock, random, isFaulty) {
    Object.assign(this, { disk, clock, random, isFaulty });
    disk.onSubmit = (request) => (request.dueMs = this.#dueMs(request));
  }

  change() {
    const { random, disk } = this;
    for (const kind of Object.keys(FAULTS)) {
      this.#latencyMs[kind] = random.pick([0.02, 0.1, 0.1, 1, 1, 20]);
    }
    this.#stragglerRate = random.pick([0, 0, 0.003, 0.05]);
    this.#trouble = [];
    this.#hangRate = 0;
    if (!this.isFaulty || disk.media.length === 0) return;
    for (let count = random.below(3); count > 0; count--) {
      this.#strike(random.below(disk.media.length));
    }
  }

  /** Ends all faults, and lets go of what a dead disk was sitting on. */
  clear() {
    this.#trouble = [];
    this.#silentUntilMs = [];
    this.#hangRate = 0;
    for (const request of this.disk.pending) request.dueMs = this.#dueMs(request);
  }

  faultFor({ kind, fd }) {
    const trouble = this.#trouble[fd];
    if (!trouble?.kinds.includes(kind) || !this.random.chance(trouble.rate)) return undefined;
    const fault = trouble.fault ?? this.random.pick(FAULTS[kind]);
    return FAULTS[kind].includes(fault) ? fault : undefined;
  }

  #strike(fd) {
    const { random, disk } = this;
    const roll = random.fraction();
    if (roll < 0.6) {
      this.#trouble[fd] = {
        rate: random.pick([0.002, 0.02, 0.2, 1]),
        kinds: random.pick([["read"], ["write"], ["write", "allocate"], Object.keys(FAULTS)]),
        fault: random.chance(0.5) ? random.pick(FAULTS.write) : undefined,
      };
    } else if (roll < 0.7) {
      const { pageBytes, allocatedBytes } = disk.media[fd];
      const pages = random.below((allocatedBytes - FlashLayout.HEADER_BYTES) / pageBytes);
      disk.truncate(fd, random.chance(0.3) ? 0 : FlashLayout.HEADER_BYTES + pages * pageBytes);
    } else if (roll < 0.85) {
      this.#hangRate = random.pick([0.002, 0.02]);
    } else {
      const silentMs = random.pick([2000, 5000, 40_000, Infinity]);
      this.#silentUntilMs[fd] = this.clock.nowMs + silentMs;
    }
  }

  #dueMs({ kind, fd }) {
    const { random } = this;
    const { nowMs } = this.clock;
    const latencyMs = random.chance(this.#stragglerRate)
      ? random.scaled(1, SLOW_MAX_MS)
      : 2 * random.fraction() * this.#latencyMs[kind];
    const silentUntilMs = random.chance(this.#hangRate)
      ? nowMs + random.pick([4000, 35_000, Infinity])
      : (this.#silentUntilMs[fd] ?? 0);
    if (silentUntilMs > nowMs) this.disk.noteHang();
    return Math.max(nowMs, silentUntilMs) + latencyMs;
  }
}

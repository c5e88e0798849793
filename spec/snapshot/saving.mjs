/** Saves and loads the simulator's shard, through real files on a disk whose timing is simulated. */
import assert from "node:assert/strict";
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync, writeSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { join } from "node:path";
import { Block } from "../../dist/io/block.js";
import { Report } from "../../dist/shard/result.js";
import { FileKind } from "../../dist/snapshot/header.js";
import { Progress } from "../../dist/snapshot/job.js";
import { beginSavedFile, finishSavedFile, openSavedFile } from "../../dist/snapshot/saved-file.js";
import { SnapshotSaver } from "../../dist/snapshot/snapshot-saver.js";
import { StateSaver } from "../../dist/snapshot/state-saver.js";
import { verify } from "../../dist/snapshot/verify.js";
import { Mark } from "../../dist/table/item.js";
import { parseSnapshot } from "./parse.mjs";

const folder = mkdtempSync(join(tmpdir(), "dashcached-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
export const FILE = join(folder, "saved");

/** One save. Its writes take up to `latencyMs`, some come up short, and none pass `roomBytes`. */
export class Save {
  /** The most that was ever waiting to be written. */
  peakBytes = 0;
  #writes = [];
  #fd = openSync(FILE, "w+");

  constructor(rig, kind, random, { latencyMs = 1, roomBytes = Infinity } = {}) {
    Object.assign(this, { rig, kind, random, roomBytes });
    const { clock, pool, heap } = rig;
    const write = (_fd, offsetBytes, address, bytes, done) => {
      const dueMs = clock.nowMs + random.fraction() * latencyMs;
      this.#writes.push({ offsetBytes, address, bytes, done, dueMs });
    };
    this.savedAtMs = clock.nowMs;
    this.target = beginSavedFile(this.#fd, kind, random.int32());
    const Saver = kind === FileKind.SNAPSHOT ? SnapshotSaver : StateSaver;
    this.saver = new Saver(rig.store, this.target, { disk: { write }, clock, pool, heap });
  }

  get outcome() {
    return this.saver.outcome;
  }

  /** Within a turn. Returns when it wants the next. */
  work() {
    const { nowMs } = this.rig.clock;
    const due = this.#writes.filter(({ dueMs }) => dueMs <= nowMs);
    this.#writes = this.#writes.filter(({ dueMs }) => dueMs > nowMs);
    for (const write of this.random.shuffle(due)) write.done.onDiskDone(this.#perform(write));
    const waitMs = this.saver.work();
    const bytes = this.#writes.reduce((sum, write) => sum + write.bytes, 0);
    this.peakBytes = Math.max(this.peakBytes, bytes);
    if (this.outcome !== undefined) this.#end();
    return Math.min(nowMs + waitMs, this.nextDueMs);
  }

  get nextDueMs() {
    return Math.min(...this.#writes.map(({ dueMs }) => dueMs));
  }

  abandon() {
    closeSync(this.#fd);
  }

  #end() {
    assert.equal(this.#writes.length, 0, "writes are in flight after the end");
    const { result } = this.outcome;
    const summary = { writer: "test", savedAtMs: this.savedAtMs, shards: [result] };
    if (result !== undefined) finishSavedFile(this.target, this.kind, summary);
    closeSync(this.#fd);
  }

  #perform({ offsetBytes, address, bytes }) {
    if (offsetBytes + bytes > this.roomBytes) return -constants.errno.ENOSPC;
    if (this.random.chance(0.05)) bytes = this.random.between(4096, bytes);
    return writeSync(this.#fd, new Block(address, bytes).bytes, 0, bytes, offsetBytes);
  }
}

/** Runs `use` on the file as a shard's loader is given it. */
export function withSource(use) {
  const file = openSavedFile(FILE);
  try {
    verify(file, () => undefined);
    return use({ ...file, progress: new Progress().buffer });
  } finally {
    closeSync(file.fd);
  }
}

/** A copy of what the model holds now. */
export function momentOf(model) {
  return new Map(model.live().map(([key, entry]) => [key, { ...entry }]));
}

/**
 * Fails unless the file holds just the moment's items, each once. Only if flash was damaged may a
 * value be missing, or an item that was cold, of which flash had all.
 */
export function checkSnapshot(moment, mayLackValues = false) {
  const parsed = parseSnapshot(readFileSync(FILE));
  for (const key of parsed.items.keys()) assert(moment.has(key), `${key} was not alive then`);
  for (const [key, entry] of moment) {
    if (mayLackValues && !parsed.items.has(key) && entry.wasCold) continue;
    const item = parsed.items.get(key) ?? assert.fail(`${key} is not in the snapshot`);
    assert.deepEqual(
      [item.cas, item.clientFlags, item.expiresAt, item.marks & ~Mark.FETCHED],
      [entry.cas, entry.clientFlags | 0, entry.expiresAt, marksOf(entry)],
      `${key}: its token, flags, expiry and marks`,
    );
    if (item.value === undefined) assert(mayLackValues, `${key} has no value`);
    else assert(item.value.equals(entry.value), `${key} has wrong bytes`);
  }
  return parsed;
}

/** Not whether it was fetched: a read notes that without waiting for the snapshot. */
function marksOf({ marks }) {
  return (marks & Report.STALE ? Mark.STALE : 0) | (marks & Report.ALREADY_WON ? Mark.WON : 0);
}

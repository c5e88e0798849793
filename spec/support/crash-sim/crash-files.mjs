/** The notes and the catalog of a simulated shard: real files, on a disk whose timing is simulated. */
import { closeSync, ftruncateSync, mkdtempSync, openSync, readSync, rmSync } from "node:fs";
import { fstatSync, unlinkSync, writeSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { join } from "node:path";
import { Block, memory, withBlock } from "../../../dist/io/block.js";
import { filesystem } from "../../../dist/io/filesystem.js";
import { flushesIn } from "../../../dist/snapshot/crash/catalog-format.js";
import { ringBytesOf } from "../../../dist/snapshot/crash/note-format.js";

const PAGE_BYTES = 4096;
const folder = mkdtempSync(join(tmpdir(), "dashcached-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));

/** A file with no name, which goes when it is closed. */
export function scratchFile() {
  const path = join(folder, "file");
  const fd = openSync(path, "w+");
  unlinkSync(path);
  return fd;
}

export function createNotes(sizes, salt) {
  const fd = scratchFile();
  ftruncateSync(fd, ringBytesOf(sizes));
  return { fd, salt, sizes, ringAddress: filesystem.mapFile(fd, ringBytesOf(sizes)) };
}

export function closeNotes({ fd, sizes, ringAddress }) {
  memory.unmap(ringAddress, ringBytesOf(sizes));
  closeSync(fd);
}

/** What the main thread tells a shard of its catalog. */
export function describeCatalog(catalogFd) {
  return withBlock(PAGE_BYTES, (page) => ({
    catalogFd,
    isCatalogNew: readSync(catalogFd, page.bytes, 0, PAGE_BYTES, 0) === 0,
    flushes: flushesIn(page),
  }));
}

/** Flips a bit of a file, or zeroes a page, or cuts it short. */
export function damage(fd, random) {
  const at = random.below(fstatSync(fd).size);
  const byte = Buffer.alloc(1);
  const kind = random.pick(["bit", "bit", "page", "end"]);
  if (kind === "end") return ftruncateSync(fd, at);
  if (kind === "page")
    return writeSync(fd, Buffer.alloc(PAGE_BYTES), 0, PAGE_BYTES, at & -PAGE_BYTES);
  readSync(fd, byte, 0, 1, at);
  byte[0] ^= 1 << random.below(8);
  writeSync(fd, byte, 0, 1, at);
}

/** The pages of a write that land when the process dies: all, none, or some. */
export function landingPart(random, bytes, pageBytes = PAGE_BYTES) {
  const pages = bytes / pageBytes;
  if (random.chance(0.3)) return { skippedBytes: 0, bytes };
  const skipped = random.chance(0.5) ? 0 : random.below(pages);
  return {
    skippedBytes: skipped * pageBytes,
    bytes: random.below(pages - skipped + 1) * pageBytes,
  };
}

/** Bytes move when a request ends, so memory that was reused too early shows as damage. */
export class SideDisk {
  pending = [];
  latencyMs = 0.1;
  /** The share of writes that fail, as on a full disk. */
  failureRate = 0;
  failures = 0;

  constructor(clock, random) {
    Object.assign(this, { clock, random });
  }

  get nextDueMs() {
    return this.pending.reduce((soonest, { dueMs }) => Math.min(soonest, dueMs), Infinity);
  }

  read(...request) {
    this.#submit(readSync, ...request);
  }

  write(...request) {
    this.#submit(writeSync, ...request);
  }

  /** Nothing waits for it, and a file needs none. */
  allocate() {}

  /** `beforeEach` may throw, and the rest then stay pending. */
  completeDue(beforeEach) {
    if (this.pending.length === 0) return;
    const due = this.pending.filter(({ dueMs }) => dueMs <= this.clock.nowMs);
    for (const request of this.random.shuffle(due)) {
      beforeEach();
      this.pending.splice(this.pending.indexOf(request), 1);
      const fails = request.move === writeSync && this.random.chance(this.failureRate);
      if (fails) this.failures++;
      request.done.onDiskDone(fails ? -constants.errno.ENOSPC : perform(request, 0, request.bytes));
    }
  }

  /** The process is gone, and the kernel ends what it has begun. */
  abandon() {
    for (const request of this.random.shuffle(this.pending.splice(0))) {
      const { skippedBytes, bytes } = landingPart(this.random, request.bytes);
      if (request.move === writeSync && bytes > 0) perform(request, skippedBytes, bytes);
    }
  }

  #submit(move, fd, offsetBytes, address, bytes, done) {
    const dueMs = this.clock.nowMs + 2 * this.random.fraction() * this.latencyMs;
    this.pending.push({ move, fd, offsetBytes, address, bytes, done, dueMs });
  }
}

function perform({ move, fd, offsetBytes, address }, skippedBytes, bytes) {
  const { bytes: buffer } = new Block(address + skippedBytes, bytes);
  return move(fd, buffer, 0, bytes, offsetBytes + skippedBytes);
}

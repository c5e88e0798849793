import assert from "node:assert/strict";
import { constants } from "node:os";
import { Block, NO_BLOCK, mapBlock, memory } from "../../../dist/io/block.js";
import { copyBytes } from "../../../dist/io/quick-calls.js";
import { FlashLayout } from "../../../dist/flash/flash-file.js";

const { EIO, ENOSPC } = constants.errno;

/** What can go wrong with each kind of request, besides its never being answered. */
export const FAULTS = {
  read: ["EIO", "short", "flipped", "misdirected"],
  write: ["EIO", "ENOSPC", "short", "flipped", "misdirected", "lost"],
  allocate: ["EIO", "ENOSPC"],
};

/**
 * A disk whose requests end when, and how, its user says. Bytes move at completion, so a buffer or
 * an extent that was reused too early shows as wrong bytes. It refuses what O_DIRECT would, and any
 * two requests whose outcome would depend on the order in which a kernel ran them.
 */
export class FakeDisk {
  /** In order of submission. */
  pending = [];
  submitted = { read: 0, write: 0, allocate: 0 };
  /** Faults injected so far. */
  faultCount = 0;
  /** Whether a write or a growth has failed, or anything gone unanswered, since `forget`. */
  hasRefusedWrite = false;
  hasHung = false;
  /** True while a read is being reported that failed, or met damage, in any of its parts. */
  isReportingBadRead = false;
  /** Hears each request as it is submitted. */
  onSubmit = undefined;
  #badTransfers = new Set();

  /** A file's descriptor is its index. Its first `unusedBytes` get no memory, so it can be huge. */
  constructor(files, readAreaBytes, random) {
    this.random = random;
    this.readArea = readAreaBytes === 0 ? NO_BLOCK : mapBlock(readAreaBytes);
    this.media = files.map(({ pageBytes, sizeBytes, maxBytes, unusedBytes = 0 }) => ({
      address: memory.map(maxBytes - unusedBytes, false) - unusedBytes,
      firstBytes: Math.max(unusedBytes, FlashLayout.HEADER_BYTES),
      pageBytes,
      maxBytes,
      allocatedBytes: sizeBytes,
      endBytes: sizeBytes,
      isDamaged: new Uint8Array(Math.ceil(maxBytes / pageBytes)),
    }));
  }

  read(fd, offsetBytes, address, bytes, done) {
    this.#submit("read", fd, offsetBytes, address, bytes, done);
  }

  write(fd, offsetBytes, address, bytes, done) {
    this.#submit("write", fd, offsetBytes, address, bytes, done);
  }

  allocate(fd, offsetBytes, bytes, done) {
    this.#submit("allocate", fd, offsetBytes, 0, bytes, done);
  }

  /** `fault` is one of FAULTS, or nothing. */
  complete(request, fault) {
    const index = this.pending.indexOf(request);
    assert(index >= 0, "the request is not pending");
    this.pending.splice(index, 1);
    if (fault !== undefined) this.faultCount++;
    const result = this.#perform(request, fault);
    if (request.kind === "read") return this.#reportRead(request, fault, result);
    if (result !== (request.kind === "write" ? request.bytes : 0)) this.hasRefusedWrite = true;
    request.done.onDiskDone(result);
  }

  /** To be called when a request is left waiting for longer than a sound disk would. */
  noteHang() {
    this.hasHung = true;
    this.faultCount++;
  }

  /** For when a shard has had the time to get over what went wrong. Damage stays. */
  forget() {
    this.hasRefusedWrite = this.hasHung = false;
  }

  /** As another program might: reads past the cut come up short, until a write extends the file. */
  truncate(fd, endBytes) {
    const medium = this.media[fd];
    memory.discard(medium.address + endBytes, medium.maxBytes - endBytes);
    medium.endBytes = endBytes;
    markPages(medium, endBytes, medium.maxBytes, true);
    this.faultCount++;
  }

  flipBit(fd, offsetBytes) {
    this.#flipBitIn(this.media[fd].address + offsetBytes, 1);
    markPages(this.media[fd], offsetBytes, offsetBytes + 1, true);
    this.faultCount++;
  }

  #reportRead({ fd, offsetBytes, bytes, done }, fault, result) {
    const { isDamaged, pageBytes } = this.media[fd];
    const { transfer } = done;
    const pages = isDamaged.subarray(offsetBytes / pageBytes, (offsetBytes + bytes) / pageBytes);
    if (fault !== undefined || pages.includes(1)) this.#badTransfers.add(transfer);
    this.isReportingBadRead = this.#badTransfers.has(transfer);
    if (transfer.partsLeft === 1) this.#badTransfers.delete(transfer);
    done.onDiskDone(result);
    this.isReportingBadRead = false;
  }

  #submit(kind, fd, offsetBytes, address, bytes, done) {
    const request = { kind, fd, offsetBytes, address, bytes, done, dueMs: 0 };
    const medium = this.media[fd];
    const limitBytes = kind === "allocate" ? medium.maxBytes : medium.allocatedBytes;
    assert(bytes > 0 && offsetBytes >= medium.firstBytes, "a request of nothing of ours");
    assert(offsetBytes + bytes <= limitBytes, "a request past the end of its file");
    if (kind !== "allocate") {
      const { pageBytes } = medium;
      const isAligned = offsetBytes % pageBytes === 0 && bytes % pageBytes === 0;
      assert(isAligned && address % 4096 === 0, "a transfer is not aligned");
      for (const other of this.pending) checkIndependent(request, other);
    }
    this.submitted[kind]++;
    this.pending.push(request);
    this.onSubmit?.(request);
  }

  #perform({ kind, fd, offsetBytes, address, bytes }, fault) {
    const medium = this.media[fd];
    const { pageBytes } = medium;
    if (kind === "write") markPages(medium, offsetBytes, offsetBytes + bytes, fault !== undefined);
    if (fault === "EIO") return -EIO;
    if (fault === "ENOSPC") return -ENOSPC;
    if (fault === "lost") return bytes;
    if (fault === "short") bytes = this.random.below(bytes / pageBytes) * pageBytes;
    if (fault === "misdirected") {
      offsetBytes = this.random.below((medium.allocatedBytes - bytes) / pageBytes) * pageBytes;
      if (kind === "write") markPages(medium, offsetBytes, offsetBytes + bytes, true);
    }
    const endBytes = offsetBytes + bytes;
    if (kind === "read") {
      bytes = Math.max(0, Math.min(endBytes, medium.endBytes) - offsetBytes);
      copyBytes(address, medium.address + offsetBytes, bytes);
      if (fault === "flipped" && bytes > 0) this.#flipBitIn(address, bytes);
      return bytes;
    }
    medium.endBytes = Math.max(medium.endBytes, endBytes);
    if (kind === "allocate") {
      medium.allocatedBytes = Math.max(medium.allocatedBytes, endBytes);
      return 0;
    }
    copyBytes(medium.address + offsetBytes, address, bytes);
    if (fault === "flipped") this.#flipBitIn(medium.address + offsetBytes, bytes);
    return bytes;
  }

  #flipBitIn(address, bytes) {
    new Block(address + this.random.below(bytes), 1).bytes[0] ^= 1 << this.random.below(8);
  }
}

function markPages({ isDamaged, pageBytes }, fromBytes, toBytes, damaged) {
  isDamaged.fill(
    damaged ? 1 : 0,
    Math.floor(fromBytes / pageBytes),
    Math.ceil(toBytes / pageBytes),
  );
}

function checkIndependent(request, other) {
  if (other.kind === "allocate") return;
  if (request.address < other.address + other.bytes) {
    assert(other.address >= request.address + request.bytes, "a buffer was lent twice");
  }
  if (other.fd !== request.fd || (other.kind === "read" && request.kind === "read")) return;
  if (request.offsetBytes >= other.offsetBytes + other.bytes) return;
  if (other.offsetBytes >= request.offsetBytes + request.bytes) return;
  // Nobody looks at the bytes of a read that was given up on, or owns those of such a write.
  if (other.done.isAbandoned && (other.kind === "read" || request.kind === "read")) return;
  assert.fail(`a ${request.kind} at ${request.offsetBytes} overlaps a ${other.kind} in flight`);
}

import { Block, memory } from "../../../dist/io/block.js";
import { copyBytes } from "../../../dist/io/quick-calls.js";

/** Taken before any run watches the mappings, since these blocks outlive it. */
const { map } = memory;
/** By size. Reusing them spares the page faults that would take most of a run's time. */
const spareBlocks = new Map();
/** Room for the start of a line that has left the pipe, while its reader waits for the rest. */
const UNPARSED_MAX_BYTES = 4096;

/**
 * One direction of a connection: the kernel's bounded buffer. Its bytes are contiguous, so both
 * ends work on them in place. From `takenAt` to `end` they are in the kernel. From `start` to
 * `takenAt` they have been read, and the reader has yet to use them.
 */
export class Pipe {
  start = 0;
  takenAt = 0;
  end = 0;
  /** The writer will add no more. */
  isEnded = false;

  constructor(capacityBytes) {
    const sizeBytes = 2 * capacityBytes + UNPARSED_MAX_BYTES;
    this.capacityBytes = capacityBytes;
    this.block = spareBlocks.get(sizeBytes)?.pop() ?? new Block(map(sizeBytes, false), sizeBytes);
  }

  get queuedBytes() {
    return this.end - this.takenAt;
  }

  get roomBytes() {
    return this.capacityBytes - this.queuedBytes;
  }

  /** Makes sure that `roomBytes` can be written at `end`. */
  prepare() {
    const { block, start } = this;
    if (start < this.end && this.end + this.roomBytes <= block.sizeBytes) return;
    if (start < this.end) copyBytes(block.address, block.address + start, this.end - start);
    this.takenAt -= start;
    this.end -= start;
    this.start = 0;
  }

  /** After `prepare`. */
  writeFrom(address, bytes) {
    copyBytes(this.block.address + this.end, address, bytes);
    this.end += bytes;
  }

  readTo(address, bytes) {
    copyBytes(address, this.block.address + this.takenAt, bytes);
    this.start = this.takenAt += bytes;
  }

  release() {
    const { block } = this;
    if (!spareBlocks.has(block.sizeBytes)) spareBlocks.set(block.sizeBytes, []);
    spareBlocks.get(block.sizeBytes).push(block);
    this.block = undefined;
  }
}

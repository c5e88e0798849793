import { addon } from "./native";

/** Addresses are plain numbers: user space ends well below 2^53. */
interface MemoryAddon {
  /** Reserves zeroed, page-aligned address space. RAM is used only where it is touched. */
  map(sizeBytes: number, hugePages: boolean): number;
  unmap(address: number, sizeBytes: number): void;
  /** Gives the whole pages inside a range back to the kernel. */
  discard(address: number, sizeBytes: number): void;
  /** Takes a range's pages from the kernel now, which costs less than a fault for each. */
  populate(address: number, sizeBytes: number): void;
  /** Stops the kernel from refilling discarded ranges of a mapping to make huge pages. */
  forbidHugePages(address: number, sizeBytes: number): void;
  /** Gives the kernel the pages that the C library holds free, in every thread's arena. */
  trimMalloc(): void;
  view(address: number, sizeBytes: number): ArrayBuffer;
  /** memmove. */
  copy(toAddress: number, fromAddress: number, sizeBytes: number): void;
  /** Continues the CRC32C `seed` (0 to begin) over a range. Both are signed 32-bit integers. */
  crc32c(seed: number, address: number, sizeBytes: number): number;
  /** The same without the CPU's instruction, as on a CPU that lacks it. */
  crc32cPortable(seed: number, address: number, sizeBytes: number): number;
  /** Copies a range to just after a head, and continues `seed` over both, in one call. */
  appendChecked(seed: number, head: number, headBytes: number, from: number, bytes: number): number;
}

export const memory = addon as MemoryAddon;

const enum Copying {
  /** Below this, a loop in JS beats the cost of calling the addon. */
  NATIVE_MIN_BYTES = 200,
  STEP_BYTES = 16,
}

/** Memory off the JS heap, which both JS and the kernel can reach. */
export class Block {
  readonly bytes: Buffer;
  readonly view: DataView;

  constructor(
    readonly address: number,
    readonly sizeBytes: number,
  ) {
    const buffer = memory.view(address, sizeBytes);
    this.bytes = Buffer.from(buffer);
    this.view = new DataView(buffer);
  }
}

/** What this thread has mapped, so that a server embedded in a longer-lived process can leave. */
const mapped: Block[] = [];

let allowsHugePages = false;

/**
 * For this thread's later mappings. It is the operator's choice: huge pages save TLB misses on
 * real hardware, but a hypervisor with shadow page tables refills each of them 4 KiB at a time.
 */
export function allowHugePages(): void {
  allowsHugePages = true;
}

/** Maps a block that lasts until this thread calls `unmapAll`. */
export function mapBlock(sizeBytes: number, suitsHugePages = false): Block {
  const block = new Block(memory.map(sizeBytes, suitsHugePages && allowsHugePages), sizeBytes);
  mapped.push(block);
  return block;
}

/** Lends zeroed, page-aligned memory for the length of a call. */
export function withBlock<T>(sizeBytes: number, use: (block: Block) => T): T {
  const block = new Block(memory.map(sizeBytes, false), sizeBytes);
  try {
    return use(block);
  } finally {
    memory.unmap(block.address, sizeBytes);
  }
}

export function unmapAll(): void {
  for (const block of mapped.splice(0)) memory.unmap(block.address, block.sizeBytes);
}

/** What an unset field points to, so that hot objects keep one shape. */
export const NO_BLOCK = mapBlock(8);

/** The ranges must not overlap. */
export function copy(to: Block, toAt: number, from: Block, fromAt: number, length: number): void {
  if (length >= Copying.NATIVE_MIN_BYTES) {
    copyNatively(to, toAt, from, fromAt, length);
  } else if (
    length < Copying.STEP_BYTES ||
    !copyAsDoubles(to.view, toAt, from.view, fromAt, length)
  ) {
    copyAsIntegers(to.view, toAt, from.view, fromAt, length);
  }
}

function copyNatively(to: Block, toAt: number, from: Block, fromAt: number, length: number): void {
  if (toAt + length > to.sizeBytes || fromAt + length > from.sizeBytes) {
    throw new RangeError("copy past the end of a block");
  }
  memory.copy(to.address + toAt, from.address + fromAt, length);
}

/**
 * A double is the widest thing that JS moves in one step, and it keeps every bit unless it is a
 * NaN. This gives up at one of those, and returns false. The last step overlaps the one before.
 */
function copyAsDoubles(
  to: DataView,
  toAt: number,
  from: DataView,
  fromAt: number,
  length: number,
): boolean {
  // `| 0` spares a check for overflow on every sum.
  const lastStep = (length - Copying.STEP_BYTES) | 0;
  for (let step = 0; ; step = Math.min(lastStep, (step + Copying.STEP_BYTES) | 0)) {
    const first = from.getFloat64((fromAt + step) | 0, true);
    const second = from.getFloat64((fromAt + step + 8) | 0, true);
    if (first !== first || second !== second) return false;
    to.setFloat64((toAt + step) | 0, first, true);
    to.setFloat64((toAt + step + 8) | 0, second, true);
    if (step === lastStep) return true;
  }
}

function copyAsIntegers(
  to: DataView,
  toAt: number,
  from: DataView,
  fromAt: number,
  length: number,
): void {
  let done = 0;
  for (; done + 4 <= length; done += 4) {
    to.setInt32(toAt + done, from.getInt32(fromAt + done, true), true);
  }
  for (; done < length; done++) to.setUint8(toAt + done, from.getUint8(fromAt + done));
}

export function equal(a: Block, aAt: number, b: Block, bAt: number, length: number): boolean {
  const left = a.view;
  const right = b.view;
  let done = 0;
  for (; done + 4 <= length; done += 4) {
    if (left.getInt32(aAt + done, true) !== right.getInt32(bAt + done, true)) return false;
  }
  for (; done < length; done++) {
    if (left.getUint8(aAt + done) !== right.getUint8(bAt + done)) return false;
  }
  return true;
}

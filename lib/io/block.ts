import { addon } from "./native";
import { copyBytes } from "./quick-calls";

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
  /** `crc32c` without the CPU's instruction, as on a CPU that lacks it. */
  crc32cPortable(seed: number, address: number, sizeBytes: number): number;
}

export const memory = addon as MemoryAddon;

/** Below this, a loop in JS beats the cost of calling the addon. */
const NATIVE_COPY_MIN_BYTES = 48;

/** Memory off the JS heap, which both JS and the kernel can reach. */
export class Block {
  readonly sizeBytes: number;
  readonly bytes: Buffer;
  readonly view: DataView;
  /** The buffer pool's own mark, by which it knows a block that it has lent. Otherwise negative. */
  loan = -1;

  constructor(
    readonly address: number,
    sizeBytes: number,
  ) {
    // One size that came as a double would make V8 box this field, and all that is summed from it.
    this.sizeBytes = sizeBytes < 2 ** 31 ? sizeBytes | 0 : sizeBytes;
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

/** A table that is sized for the largest shard, and so takes RAM only as far as it is used. */
export function mapArray<View>(
  Type: { new (buffer: ArrayBufferLike): View; readonly BYTES_PER_ELEMENT: number },
  length: number,
): View {
  return new Type(mapBlock(length * Type.BYTES_PER_ELEMENT).view.buffer);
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
  if (length >= NATIVE_COPY_MIN_BYTES) return copyNatively(to, toAt, from, fromAt, length);
  const target = to.view;
  const source = from.view;
  let done = 0;
  // `| 0` spares a check for overflow on every sum.
  for (; done + 4 <= length; done += 4) {
    target.setInt32((toAt + done) | 0, source.getInt32((fromAt + done) | 0, true), true);
  }
  for (; done < length; done++) target.setUint8(toAt + done, source.getUint8(fromAt + done));
}

function copyNatively(to: Block, toAt: number, from: Block, fromAt: number, length: number): void {
  if (toAt + length > to.sizeBytes || fromAt + length > from.sizeBytes) {
    throw new RangeError("copy past the end of a block");
  }
  copyBytes(to.address + toAt, from.address + fromAt, length);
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

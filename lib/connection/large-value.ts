import { BlobAddress, type BlobHeap } from "../memory/blobs";
import type { BufferPool } from "../memory/buffer-pool";
import { type Block, mapBlock } from "../io/block";
import { copyBytes } from "../io/quick-calls";
import type { Decoder } from "../protocol/codec";
import { Command } from "../shard/command";
import { packCommand, packedBytes, unpackCommand } from "../shard/command-packing";

const TRAILER = Buffer.from("\r\n");
const trailerSeen = mapBlock(TRAILER.length);
const finished = new Command();

/** A command whose value is arriving into the blob that will store it. */
export class LargeValue {
  readonly sizeBytes: number;
  private readonly packed: Block;
  private blob: number = BlobAddress.NONE;
  private capacityBytes = 0;
  /** Of the value and then its trailer. */
  private takenBytes = 0;
  private isTrailerGood = true;

  constructor(
    command: Command,
    private readonly trailerBytes: number,
    private readonly pool: BufferPool,
    private readonly heap: BlobHeap,
  ) {
    this.sizeBytes = command.value.sizeBytes;
    this.packed = pool.take(packedBytes(command));
    packCommand(command, this.packed, 0);
  }

  get hasMemory(): boolean {
    return this.blob !== BlobAddress.NONE;
  }

  get isComplete(): boolean {
    return this.takenBytes === this.sizeBytes + this.trailerBytes;
  }

  /** Where the value's next bytes go. */
  get nextAddress(): number {
    return this.blob + this.takenBytes;
  }

  /** How much can be received there. A blob nearly always has room for the trailer too. */
  get roomBytes(): number {
    const endBytes = Math.min(this.sizeBytes + this.trailerBytes, this.capacityBytes);
    return Math.max(0, endBytes - this.takenBytes);
  }

  onFilled(bytes: number): void {
    const valueBytes = Math.max(0, Math.min(bytes, this.sizeBytes - this.takenBytes));
    this.takenBytes += valueBytes;
    if (valueBytes === bytes) return;
    copyBytes(trailerSeen.address, this.nextAddress, bytes - valueBytes);
    this.take(trailerSeen, 0, bytes - valueBytes);
  }

  allocate(): void {
    this.capacityBytes = this.heap.capacityFor(this.sizeBytes);
    this.blob = this.heap.allocate(this.sizeBytes);
  }

  /** Returns where the input that is not this value's begins. */
  take(input: Block, at: number, end: number): number {
    const valueBytes = Math.min(end - at, this.sizeBytes - this.takenBytes);
    if (valueBytes > 0) {
      copyBytes(this.blob + this.takenBytes, input.address + at, valueBytes);
      this.takenBytes += valueBytes;
      at += valueBytes;
    }
    for (; at < end && !this.isComplete; at++) {
      if (input.bytes[at] !== TRAILER[this.takenBytes++ - this.sizeBytes]) {
        this.isTrailerGood = false;
      }
    }
    return at;
  }

  finish(decoder: Decoder): void {
    unpackCommand(this.packed, 0, finished);
    finished.value.setBlob(this.blob, this.sizeBytes);
    decoder.finishValue(finished, this.isTrailerGood);
  }

  release(): void {
    this.pool.give(this.packed);
    if (this.hasMemory) this.heap.release(this.blob);
  }
}

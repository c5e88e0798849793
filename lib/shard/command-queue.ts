import { BlobAddress, type BlobHeap } from "../memory/blobs";
import type { BufferPool } from "../memory/buffer-pool";
import { ByteQueue } from "../io/byte-queue";
import type { Command } from "./command";
import { packCommand, packedBytes, unpackCommand } from "./command-packing";

/** Commands that wait their turn, with their own copies of key and value. */
export class CommandQueue {
  private readonly bytes: ByteQueue;
  private firstEnd = 0;

  constructor(
    pool: BufferPool,
    private readonly heap: BlobHeap,
  ) {
    this.bytes = new ByteQueue(pool.unaligned);
  }

  get isEmpty(): boolean {
    return this.bytes.sizeBytes === 0;
  }

  push(command: Command): void {
    const { bytes } = this;
    bytes.reserve(packedBytes(command));
    bytes.end = packCommand(command, bytes.block, bytes.end);
    if (command.value.blob !== BlobAddress.NONE) this.heap.retain(command.value.blob);
  }

  /** Fills `command` from the first. It is valid until the queue changes. */
  peek(command: Command): void {
    this.firstEnd = unpackCommand(this.bytes.block, this.bytes.start, command);
  }

  /** Drops the command that `peek` has just given. */
  shift(command: Command): void {
    if (command.value.blob !== BlobAddress.NONE) this.heap.release(command.value.blob);
    this.bytes.consumeTo(this.firstEnd);
    this.bytes.shrink();
  }
}

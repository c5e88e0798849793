import { assert } from "../base/assert";
import type { BlobHeap } from "../memory/blobs";
import type { BufferPool } from "../memory/buffer-pool";
import { type Mapped, ReusingMap } from "../base/reusing-map";
import type { Command } from "./command";
import { CommandQueue } from "./command-queue";

/** The digits of the largest number that incr can leave. */
export const NUMBER_MAX_BYTES = 20;

/** The commands that wait for a record from flash: to change its value, or as its key may be cold. */
export class BlockedKey extends CommandQueue implements Mapped<BlockedKey> {
  id = 0;
  nextInChain: BlockedKey | undefined = undefined;
  /** The most that its value can measure while they run. */
  valueMaxBytes = 0;
  /** Its part of `incomingBytes`. Gets alone have none, since their value need not stay in RAM. */
  incomingBytes = 0;
}

/** By the low half of the key's hash. Keys that share one only wait a little longer. */
export class BlockedKeys {
  /** The most that their values can add to RAM, which nothing can then refuse. */
  incomingBytes = 0;
  private readonly byHash: ReusingMap<BlockedKey>;

  constructor(
    pool: BufferPool,
    heap: BlobHeap,
    private readonly maxItemBytes: number,
  ) {
    this.byHash = new ReusingMap(() => new BlockedKey(pool, heap));
  }

  get count(): number {
    return this.byHash.size;
  }

  find(hashLow: number): BlockedKey | undefined {
    return this.byHash.find(hashLow);
  }

  /** Blocks the command's key, if it is not yet. `valueBytes` is the size of its value now. */
  push(command: Command, valueBytes: number): void {
    const { hashLow } = command.key;
    const key = this.byHash.find(hashLow) ?? this.byHash.add(hashLow);
    key.push(command);
    const beforeBytes = Math.max(key.valueMaxBytes, valueBytes, NUMBER_MAX_BYTES);
    const sentBytes = command.carriesValue ? command.value.sizeBytes : 0;
    const afterBytes = command.modifiesValue ? beforeBytes + sentBytes : sentBytes;
    const maxBytes = Math.max(beforeBytes, Math.min(afterBytes, this.maxItemBytes));
    key.valueMaxBytes = maxBytes;
    if (!command.storesValue) return;
    this.incomingBytes += maxBytes - key.incomingBytes;
    key.incomingBytes = maxBytes;
  }

  /** Once its queue is empty. */
  remove(key: BlockedKey): void {
    assert(key.isEmpty, "a key was unblocked with commands still waiting");
    this.incomingBytes -= key.incomingBytes;
    key.valueMaxBytes = key.incomingBytes = 0;
    this.byHash.remove(key);
  }
}

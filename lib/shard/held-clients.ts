import type { BlobHeap } from "../memory/blobs";
import type { BufferPool } from "../memory/buffer-pool";
import { assert } from "../base/assert";
import { type Linked, LinkedQueue } from "../base/linked-queue";
import { type Mapped, ReusingMap } from "../base/reusing-map";
import type { Command } from "./command";
import { CommandQueue } from "./command-queue";

/** One client's waiting commands. */
export class Hold extends CommandQueue implements Mapped<Hold>, Linked<Hold> {
  id = 0;
  nextInChain: Hold | undefined = undefined;
  nextInQueue: Hold | undefined = undefined;
  isThrottled = false;
}

/** The clients whose commands wait, and the line of those that wait for the disk. */
export class HeldClients {
  private readonly byClient: ReusingMap<Hold>;
  private readonly throttled = new LinkedQueue<Hold>();

  constructor(pool: BufferPool, heap: BlobHeap) {
    this.byClient = new ReusingMap(() => new Hold(pool, heap));
  }

  get count(): number {
    return this.byClient.size;
  }

  get hasThrottled(): boolean {
    return !this.throttled.isEmpty;
  }

  find(client: number): Hold | undefined {
    return this.byClient.find(client);
  }

  /** For a client that is not held. */
  begin(client: number, command: Command): Hold {
    const hold = this.byClient.add(client);
    hold.push(command);
    return hold;
  }

  /** Drops the command that `peek` has just given. With the last, the client is held no more. */
  shift(hold: Hold, command: Command): void {
    hold.shift(command);
    if (!hold.isEmpty) return;
    assert(!hold.isThrottled, "a hold was emptied while it stood in line");
    this.byClient.remove(hold);
  }

  throttle(hold: Hold): void {
    if (hold.isThrottled) return;
    hold.isThrottled = true;
    this.throttled.push(hold);
  }

  /** Takes the one that has waited longest out of the line. */
  nextThrottled(): Hold | undefined {
    const hold = this.throttled.shift();
    if (hold !== undefined) hold.isThrottled = false;
    return hold;
  }
}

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
  /** When it first waited for the disk, or Infinity. */
  throttledAtMs = Infinity;
}

/** The clients whose commands wait, and the line of those that wait for the disk. */
export class HeldClients {
  private readonly byClient: ReusingMap<Hold>;
  private readonly throttled = new LinkedQueue<Hold>();
  /** No client in the line has waited since before this. */
  private earliestMs = -Infinity;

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
    hold.throttledAtMs = Infinity;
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

  throttle(hold: Hold, nowMs: number): void {
    if (hold.isThrottled) return;
    hold.throttledAtMs = Math.min(hold.throttledAtMs, nowMs);
    this.earliestMs = Math.min(this.earliestMs, hold.throttledAtMs);
    hold.isThrottled = true;
    this.throttled.push(hold);
  }

  /** How much longer, at least, it will be until a client in the line has waited for `limitMs`. */
  timeLeftMs(limitMs: number, nowMs: number): number {
    if (limitMs === Infinity || !this.hasThrottled) return Infinity;
    // A client that is throttled again goes to the back, so the line is not in order of waiting.
    if (this.earliestMs + limitMs <= nowMs) {
      this.earliestMs = Infinity;
      for (let hold = this.throttled.first; hold !== undefined; hold = hold.nextInQueue) {
        this.earliestMs = Math.min(this.earliestMs, hold.throttledAtMs);
      }
    }
    return Math.max(0, this.earliestMs + limitMs - nowMs);
  }

  /** Takes the first out of the line. */
  nextThrottled(): Hold | undefined {
    const hold = this.throttled.shift();
    if (hold !== undefined) hold.isThrottled = false;
    return hold;
  }
}

import type { BufferPool } from "../io/buffer-pool";
import type { Command } from "./command";
import { CommandQueue } from "./command-queue";
import type { MemoryBudget } from "./memory-budget";

/** Finished holds that may be kept before those are forgotten. */
const FINISHED_MAX = 1024;

/** One client's waiting commands. */
export class Hold extends CommandQueue {
  isThrottled = false;
  nextThrottled: Hold | undefined = undefined;
}

/**
 * The clients whose commands wait, and the line of those that wait for the disk. In a flood of
 * writes each is held many times a second. Adding to and deleting from a Map or Set that often
 * fills the old generation, so a client keeps its hold, and the line is linked through the holds.
 */
export class HeldClients {
  count = 0;
  private readonly byClient = new Map<number, Hold>();
  private firstThrottled: Hold | undefined = undefined;
  private lastThrottled: Hold | undefined = undefined;

  constructor(
    private readonly pool: BufferPool,
    private readonly budget: MemoryBudget,
  ) {}

  get hasThrottled(): boolean {
    return this.firstThrottled !== undefined;
  }

  find(client: number): Hold | undefined {
    const hold = this.byClient.get(client);
    return hold?.isEmpty === false ? hold : undefined;
  }

  /** For a client that is not held. Whoever empties the hold calls `finish`. */
  begin(client: number, command: Command): Hold {
    const hold = this.byClient.get(client) ?? this.create(client);
    hold.push(command);
    this.count++;
    return hold;
  }

  finish(): void {
    this.count--;
  }

  throttle(hold: Hold): void {
    if (hold.isThrottled) return;
    hold.isThrottled = true;
    if (this.lastThrottled === undefined) this.firstThrottled = hold;
    else this.lastThrottled.nextThrottled = hold;
    this.lastThrottled = hold;
  }

  /** Takes the one that has waited longest out of the line. */
  nextThrottled(): Hold | undefined {
    const hold = this.firstThrottled;
    if (hold === undefined) return undefined;
    this.firstThrottled = hold.nextThrottled;
    if (this.firstThrottled === undefined) this.lastThrottled = undefined;
    hold.nextThrottled = undefined;
    hold.isThrottled = false;
    return hold;
  }

  private create(client: number): Hold {
    const { byClient } = this;
    if (byClient.size >= 2 * this.count + FINISHED_MAX) {
      for (const [other, hold] of byClient) if (hold.isEmpty) byClient.delete(other);
    }
    const hold = new Hold(this.pool, this.budget);
    byClient.set(client, hold);
    return hold;
  }
}

import type { Command } from "../shard/command";

const enum Counts {
  BITS = 13,
}

/**
 * Which keys have commands on their way to another shard, or back, for each connection. A get must
 * not overtake one of those. They are counted by a hash, so a get may now and then follow a command
 * that is not its own, which costs only the trip.
 */
export class KeysAway {
  private readonly counts = new Int32Array(1 << Counts.BITS);

  static markOf(command: Command): number {
    return (command.key.hashHigh ^ Math.imul(command.client, 0x9e3779b1)) >>> (32 - Counts.BITS);
  }

  has(mark: number): boolean {
    return this.counts[mark] !== 0;
  }

  add(mark: number): void {
    this.counts[mark]++;
  }

  remove(mark: number): void {
    this.counts[mark]--;
  }
}

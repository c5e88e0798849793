import type { Clock } from "./interfaces";

export const enum RunningTimeLimit {
  /** Whoever has a deadline in running time must ask for a turn, and read the time, this often. */
  POLL_MS = 250,
  /** A longer gap between two readings counts as this much. It allows for a poll that is late. */
  GAP_MAX_MS = 300,
}

/**
 * Time in which this thread really ran, for deadlines that blame someone else: a disk, a client.
 * After SIGSTOP, a paused VM or a starved host, the wall clock has jumped while nobody could have
 * answered, and every such deadline would pass at once.
 *
 * A thread cannot tell a pause from a sleep with nothing to do, and does not need to. While a
 * deadline is pending its owner polls, so a long gap is a pause. While none is, the time that is
 * left uncounted falls before every later deadline's start.
 */
export class RunningTime {
  private ranMs = 0;
  private readAtMs: number;

  constructor(private readonly clock: Clock) {
    this.readAtMs = clock.nowMs;
  }

  /** As of this turn. Only the difference between two readings of one instance means anything. */
  get nowMs(): number {
    const { nowMs } = this.clock;
    this.ranMs += Math.min(nowMs - this.readAtMs, RunningTimeLimit.GAP_MAX_MS);
    this.readAtMs = nowMs;
    return this.ranMs;
  }
}

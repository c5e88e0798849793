import { Counter } from "../base/stats";
import type { Clock } from "../io/interfaces";

/** The most that can be saved up, as time at the budget's rate. It is 5% of a minute. */
const SAVINGS_MAX_MS = 3000;
/** Income comes in steps. A trickle would be spent on short runs, and so on their padding. */
const STEP_MS = 100;

/**
 * Holds a shard's writes to an average rate, as a token bucket. A value that somebody wants may
 * spend all that is saved, and any other only the upper half. So the others get just what the
 * wanted ones leave. A write may overdraw it, so that a value of any size can be written.
 */
export class WriteBudget {
  isLimited = false;
  private readonly savingsMaxBytes: number;
  /** What the log may have written, in all, by `paidUntilMs`. */
  private allowedBytes = 0;
  private paidUntilMs = 0;

  constructor(
    private readonly bytesPerSecond: number,
    private readonly clock: Clock,
    private readonly counters: Float64Array,
  ) {
    this.savingsMaxBytes = (bytesPerSecond * SAVINGS_MAX_MS) / 1000;
    this.waive(false);
  }

  /** Sets the budget aside, or starts it afresh. */
  waive(isWaived: boolean): void {
    this.isLimited = !isWaived && this.bytesPerSecond !== Infinity;
    this.allowedBytes = this.spentBytes + this.savingsMaxBytes;
    this.paidUntilMs = this.clock.nowMs;
  }

  /** Whether a value may be written now. */
  allows(isWanted: boolean): boolean {
    return !this.isLimited || this.lackingBytes(isWanted) < 0;
  }

  /** How long it will be until `allows`, at least. */
  waitMs(isWanted: boolean): number {
    const steps = Math.floor(this.lackingBytes(isWanted) / this.stepBytes) + 1;
    return Math.max(0, this.paidUntilMs + steps * STEP_MS - this.clock.nowMs);
  }

  private lackingBytes(isWanted: boolean): number {
    const { spentBytes, savingsMaxBytes } = this;
    const steps = Math.floor((this.clock.nowMs - this.paidUntilMs) / STEP_MS);
    this.paidUntilMs += steps * STEP_MS;
    const earnedBytes = steps * this.stepBytes;
    this.allowedBytes = Math.min(this.allowedBytes + earnedBytes, spentBytes + savingsMaxBytes);
    return spentBytes + (isWanted ? 0 : savingsMaxBytes / 2) - this.allowedBytes;
  }

  private get stepBytes(): number {
    return (this.bytesPerSecond * STEP_MS) / 1000;
  }

  /** These count a write when it is decided on. `tiered_bytes_written` would lag behind. */
  private get spentBytes(): number {
    const { counters } = this;
    return (
      counters[Counter.tiered_written_stored_bytes] +
      counters[Counter.tiered_written_defrag_bytes] +
      counters[Counter.tiered_written_spared_bytes] +
      counters[Counter.tiered_written_overhead_bytes]
    );
  }
}

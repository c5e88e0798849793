import type { Clock } from "../io/interfaces";

const PERIOD_MS = 10_000;
const LINES_PER_PERIOD = 5;

/** Says whom the server has closed, and why. A crowd's closings are counted rather than listed. */
export class ClosingLog {
  private periodEndsAtMs = 0;
  private lineCount = 0;
  private unlistedCount = 0;

  constructor(
    private readonly clock: Clock,
    private readonly log: (line: string) => void,
  ) {}

  /** `cause` is a clause. */
  add(address: string, cause: string): void {
    if (this.clock.nowMs >= this.periodEndsAtMs) {
      this.work();
      this.periodEndsAtMs = this.clock.nowMs + PERIOD_MS;
      this.lineCount = 0;
    }
    if (this.lineCount++ < LINES_PER_PERIOD) this.log(`Closed the client ${address}: ${cause}.`);
    else this.unlistedCount++;
  }

  /** Once a turn. Returns how long the next call can wait. */
  work(): number {
    const { unlistedCount } = this;
    if (unlistedCount === 0) return Infinity;
    const { nowMs } = this.clock;
    if (nowMs < this.periodEndsAtMs) return this.periodEndsAtMs - nowMs;
    const clients = unlistedCount === 1 ? "client" : "clients";
    this.log(`Closed ${unlistedCount} more ${clients} within ${PERIOD_MS / 1000} s.`);
    this.unlistedCount = 0;
    return Infinity;
  }
}

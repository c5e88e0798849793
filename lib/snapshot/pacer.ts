/** Clients have the thread and the disk to themselves for two thirds of the time. */
const REST_PER_BUSY_MS = 2;
/** A rest begins once this much is owed, which lets several reads and writes overlap before it. */
const REST_MIN_MS = 20;
/** One stall of the disk is not paid for with a longer one. */
const REST_MAX_MS = 200;

/**
 * Shares time between a background job and the clients. It counts time, not bytes, so it suits any
 * CPU and any disk. The job is busy while it computes or has I/O in flight.
 */
export class Pacer {
  private owedMs = 0;
  private isResting = false;
  private isBusy = false;

  constructor(private notedAtMs: number) {}

  /** How long the job should rest from now, or 0. */
  restMs(nowMs: number): number {
    const elapsedMs = nowMs - this.notedAtMs;
    const owedMs = this.owedMs + (this.isBusy ? REST_PER_BUSY_MS * elapsedMs : -elapsedMs);
    this.notedAtMs = nowMs;
    this.owedMs = Math.max(0, Math.min(owedMs, REST_MAX_MS));
    this.isResting = this.isResting ? this.owedMs > 0 : this.owedMs >= REST_MIN_MS;
    return this.isResting ? this.owedMs : 0;
  }

  /** What the job is from the last `restMs` until the next. */
  setBusy(isBusy: boolean): void {
    this.isBusy = isBusy;
  }
}

/** A rest begins once this much is owed, which lets several reads and writes overlap before it. */
const REST_MIN_MS = 20;
/** One stall of the disk is not paid for with a longer one. */
const REST_MAX_MS = 200;

/**
 * Has a background job rest for as long as it was busy, computing or with I/O in flight. So clients
 * have the thread and the disk to themselves for half of the time, however fast those are.
 */
export class Pacer {
  private owedMs = 0;
  private isResting = false;
  private isBusy = false;

  constructor(private notedAtMs: number) {}

  /** How long the job should rest from now, or 0. */
  restMs(nowMs: number): number {
    const elapsedMs = nowMs - this.notedAtMs;
    const owedMs = this.owedMs + (this.isBusy ? elapsedMs : -elapsedMs);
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

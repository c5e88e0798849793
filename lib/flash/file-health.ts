/** A lone failure may be one bad block, which the next write misses. */
const FAILURES_BEFORE_REST = 3;
const FIRST_REST_MS = 1000;
const LONGEST_REST_MS = 30_000;

/** With more than this stuck in the kernel, trying again could only pin more memory. */
const ABANDONED_MAX_BYTES = 2 ** 20;

/** Whether a flash file is worth asking. One that fails is rested, for longer each time. */
export class FileHealth {
  /** When it last answered anything, in running time. The other times are by the clock. */
  answeredAtMs = 0;
  /** Memory of requests that were given up on, and that the kernel still has. */
  abandonedBytes = 0;
  restsUntilMs = 0;
  private isSilent = false;
  private ignoresReads = false;
  private writeFailures = 0;
  private restMs = FIRST_REST_MS;

  get isFailing(): boolean {
    return this.isSilent || this.writeFailures >= FAILURES_BEFORE_REST;
  }

  takesWrites(nowMs: number): boolean {
    return !this.isFailing || this.isWorthRetrying(nowMs);
  }

  takesReads(nowMs: number): boolean {
    return !this.ignoresReads || this.isWorthRetrying(nowMs);
  }

  onAnswer(ranMs: number): void {
    this.answeredAtMs = ranMs;
    this.isSilent = this.ignoresReads = false;
  }

  onWritten(): void {
    this.writeFailures = 0;
    this.restMs = FIRST_REST_MS;
  }

  onWriteFailed(nowMs: number): void {
    if (++this.writeFailures >= FAILURES_BEFORE_REST) this.rest(nowMs);
  }

  onSilence(nowMs: number, wasRead: boolean): void {
    this.isSilent = true;
    this.ignoresReads ||= wasRead;
    this.rest(nowMs);
  }

  private isWorthRetrying(nowMs: number): boolean {
    return nowMs >= this.restsUntilMs && this.abandonedBytes <= ABANDONED_MAX_BYTES;
  }

  private rest(nowMs: number): void {
    if (nowMs < this.restsUntilMs) return;
    this.restsUntilMs = nowMs + this.restMs;
    this.restMs = Math.min(2 * this.restMs, LONGEST_REST_MS);
  }
}

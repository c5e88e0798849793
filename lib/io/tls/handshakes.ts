import { RunningTime } from "../running-time";
import type { Clock } from "../interfaces";

export const enum HandshakeLimit {
  /** For the whole of one, so that a client cannot keep it going a byte at a time. */
  MAX_MS = 10_000,
  /** OpenSSL needs about 40 KiB for each, so further clients wait with just their first message. */
  AT_ONCE = 128,
  /** While others wait, a client that has been silent for this long gives up its place. */
  SILENCE_MS = 1000,
  CHECK_EVERY_MS = 100,
}

export interface Handshaker {
  /** True if the next move is the client's. */
  readonly awaitsPeer: boolean;
  measureProgress(): number;
  /** It has one of the places now. */
  onAdmitted(): void;
  cutOff(cause: string): void;
}

interface Activity {
  progress: number;
  sinceMs: number;
}

/** Bounds how long a thread's TLS handshakes take, and how many hold OpenSSL's memory at once. */
export class Handshakes {
  /** When each began, oldest first. One that waits for a place is not timed. */
  private readonly begunAtMs = new Map<Handshaker, number>();
  private readonly waiting = new Set<Handshaker>();
  private readonly admitted = new Map<Handshaker, Activity>();
  private nextCheckMs = 0;
  /** A clock that stops while the thread does not run, which is no client's fault. */
  private readonly time: RunningTime;

  constructor(private readonly clock: Clock) {
    this.time = new RunningTime(clock);
  }

  get waitMs(): number {
    if (this.waiting.size > 0 && this.admitted.size < HandshakeLimit.AT_ONCE) return 0;
    return this.begunAtMs.size === 0 ? Infinity : this.nextCheckMs - this.clock.nowMs;
  }

  begin(handshaker: Handshaker): void {
    this.begunAtMs.set(handshaker, this.time.nowMs);
  }

  askForPlace(handshaker: Handshaker): void {
    this.begunAtMs.delete(handshaker);
    this.waiting.add(handshaker);
  }

  /** For one that has succeeded, failed or closed. Returns false if it had ended before. */
  end(handshaker: Handshaker): boolean {
    this.admitted.delete(handshaker);
    return this.begunAtMs.delete(handshaker) || this.waiting.delete(handshaker);
  }

  work(): void {
    if (this.begunAtMs.size > 0 && this.clock.nowMs >= this.nextCheckMs) this.cutOffOverdue();
    if (this.waiting.size > 0) this.admitWaiting();
  }

  private admitWaiting(): void {
    for (const handshaker of this.waiting) {
      if (this.admitted.size === HandshakeLimit.AT_ONCE) return;
      this.waiting.delete(handshaker);
      this.begin(handshaker);
      this.admitted.set(handshaker, { progress: NaN, sinceMs: this.time.nowMs });
      handshaker.onAdmitted();
    }
  }

  private cutOffOverdue(): void {
    this.nextCheckMs = this.clock.nowMs + HandshakeLimit.CHECK_EVERY_MS;
    const { nowMs } = this.time;
    for (const [handshaker, begunAtMs] of this.begunAtMs) {
      if (nowMs - begunAtMs < HandshakeLimit.MAX_MS) break;
      handshaker.cutOff(`its TLS handshake took over ${HandshakeLimit.MAX_MS / 1000} s`);
    }
    if (this.waiting.size === 0) return;
    for (const [handshaker, activity] of this.admitted) {
      const progress = handshaker.measureProgress();
      if (progress !== activity.progress || !handshaker.awaitsPeer) {
        activity.progress = progress;
        activity.sinceMs = nowMs;
      } else if (nowMs - activity.sinceMs >= HandshakeLimit.SILENCE_MS) {
        handshaker.cutOff("it stalled in its TLS handshake while others waited");
      }
    }
  }
}

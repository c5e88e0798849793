import type { Clock } from "../interfaces";
import { RunningTime, RunningTimeLimit } from "../running-time";

export const enum HandshakeLimit {
  /** For the first message, and then for the rest, so that no client keeps one going a byte at a time. */
  MAX_MS = 10_000,
  /** About what OpenSSL takes for one, beyond what it keeps afterwards. */
  MEMORY_BYTES = 32 * 1024,
}

export interface Handshaker {
  cutOff(cause: string): void;
}

/** Ends the TLS handshakes that take too long. */
export class Handshakes {
  /** When each clock was started, oldest first. */
  private readonly startedAtMs = new Map<Handshaker, number>();
  private readonly time: RunningTime;

  constructor(clock: Clock) {
    this.time = new RunningTime(clock);
  }

  get waitMs(): number {
    return this.startedAtMs.size === 0 ? Infinity : RunningTimeLimit.POLL_MS;
  }

  startClock(handshaker: Handshaker): void {
    this.startedAtMs.set(handshaker, this.time.nowMs);
  }

  stopClock(handshaker: Handshaker): void {
    this.startedAtMs.delete(handshaker);
  }

  /** Once a turn. */
  work(): void {
    if (this.startedAtMs.size === 0) return;
    const { nowMs } = this.time;
    for (const [handshaker, startedAtMs] of this.startedAtMs) {
      if (nowMs - startedAtMs < HandshakeLimit.MAX_MS) return;
      handshaker.cutOff(`its TLS handshake took over ${HandshakeLimit.MAX_MS / 1000} s`);
    }
  }
}

import type { Clock } from "./interfaces";
import { monotonicMs } from "./quick-calls";

/** Unix time less the monotonic clock. Taken once per server, so that its time never steps. */
export function clockOffsetMs(): number {
  return Date.now() - monotonicMs();
}

export class SystemClock implements Clock {
  /** Starts as a double, so that V8 updates the field in place. */
  nowMs = NaN;

  constructor(private readonly offsetMs: number) {
    this.tick();
  }

  tick(): void {
    this.nowMs = this.readMs();
  }

  readMs(): number {
    return this.offsetMs + monotonicMs();
  }
}

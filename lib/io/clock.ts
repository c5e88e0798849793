import type { Clock } from "./interfaces";
import { addon } from "./native";

interface ClockAddon {
  /** Stores CLOCK_MONOTONIC, which all threads share, in the first element. */
  readMonotonicMs(into: Float64Array): void;
}

const native = addon as ClockAddon;
const reading = new Float64Array(1);

/** Unix time less the monotonic clock. Taken once per server, so that its time never steps. */
export function clockOffsetMs(): number {
  native.readMonotonicMs(reading);
  return Date.now() - reading[0];
}

export class SystemClock implements Clock {
  /** Starts as a double, so that V8 updates the field in place. */
  nowMs = NaN;

  constructor(private readonly offsetMs: number) {
    this.tick();
  }

  tick(): void {
    native.readMonotonicMs(reading);
    this.nowMs = this.offsetMs + reading[0];
  }
}

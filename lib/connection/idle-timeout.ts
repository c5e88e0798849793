import { Counter } from "../base/stats";
import type { Clock } from "../io/interfaces";
import type { ClientTable } from "./client-table";
import type { Connection } from "./connection";

/** Each check visits every connection, so checks are kept this far apart. */
const CHECK_GAP_MIN_MS = 250;

/** Closes the connections that have been idle for longer than `-o idle_timeout`. */
export class IdleTimeout {
  private nextCheckMs = 0;

  constructor(
    private readonly connections: ClientTable<Connection>,
    private readonly clock: Clock,
    private readonly counters: Float64Array,
    /** 0 is never. */
    private readonly timeoutMs: number,
  ) {}

  /** Once a turn. Returns how long the next call can wait. */
  work(): number {
    const { timeoutMs } = this;
    if (timeoutMs === 0 || this.connections.size === 0) return Infinity;
    const { nowMs } = this.clock;
    if (nowMs < this.nextCheckMs) return this.nextCheckMs - nowMs;
    let earliestMs = nowMs;
    for (const connection of this.connections.values()) {
      if (!connection.isIdle) continue;
      if (nowMs - connection.activeAtMs < timeoutMs) {
        earliestMs = Math.min(earliestMs, connection.activeAtMs);
      } else {
        this.counters[Counter.idle_kicks]++;
        connection.close("idle_timeout", `it was idle for ${timeoutMs / 1000} s (idle_timeout)`);
      }
    }
    this.nextCheckMs = Math.max(earliestMs + timeoutMs, nowMs + CHECK_GAP_MIN_MS);
    return this.nextCheckMs - nowMs;
  }
}

import type { Clock } from "../io/interfaces";
import { Counter } from "../base/stats";
import type { Connection } from "./connection";

const SWEEP_MS = 250;
/** A client that moves less than this between two sweeps has stalled. */
const PROGRESS_BYTES = 4096;
/** So many stalled sweeps in a row close a connection: a second's worth. */
const PATIENCE_SWEEPS = 4;
/** A shortage that has lasted this long has a crowd behind it, and patience is cut to the least. */
const LONG_SHORTAGE_SWEEPS = 8;

/** Closes the connections that are idle for too long, or that stall on memory which others need. */
export class Warden {
  private nextIdleCheckMs = 0;
  private shortageSweeps = 0;
  private nextAnnouncementMs = Infinity;
  private lastSweepMs = -Infinity;
  private stalledSweeps = new Map<Connection, number>();

  constructor(
    private readonly connections: ReadonlyMap<number, Connection>,
    private readonly clock: Clock,
    private readonly counters: Float64Array,
    private readonly idleTimeoutMs: number,
  ) {}

  /** Returns how long it can wait. */
  closeIdle(): number {
    if (this.idleTimeoutMs === 0 || this.connections.size === 0) return Infinity;
    const { nowMs } = this.clock;
    if (nowMs < this.nextIdleCheckMs) return this.nextIdleCheckMs - nowMs;
    let earliestMs = nowMs;
    for (const connection of this.connections.values()) {
      if (!connection.isIdle) continue;
      if (nowMs - connection.activeAtMs < this.idleTimeoutMs) {
        earliestMs = Math.min(earliestMs, connection.activeAtMs);
      } else {
        this.counters[Counter.idle_kicks]++;
        connection.close("idle_timeout");
      }
    }
    this.nextIdleCheckMs = Math.max(earliestMs + this.idleTimeoutMs, nowMs + SWEEP_MS);
    return this.nextIdleCheckMs - nowMs;
  }

  /** Returns how many sweeps this worker's shortage has lasted, if another is due now, or else 0. */
  timeShortage(isShort: boolean): number {
    if (!isShort) {
      this.shortageSweeps = 0;
      this.nextAnnouncementMs = Infinity;
      return 0;
    }
    const { nowMs } = this.clock;
    this.nextAnnouncementMs = Math.min(this.nextAnnouncementMs, nowMs + SWEEP_MS);
    if (nowMs < this.nextAnnouncementMs) return 0;
    this.nextAnnouncementMs = nowMs + SWEEP_MS;
    return ++this.shortageSweeps;
  }

  /** `isOverfull` says that this worker's own buffers hold too much. */
  closeStalled(shortageSweeps: number, isOverfull: boolean): void {
    const { nowMs } = this.clock;
    // Several workers may announce the same shortage.
    if (nowMs - this.lastSweepMs < SWEEP_MS * 0.9) return;
    const before = nowMs - this.lastSweepMs < 2 * SWEEP_MS ? this.stalledSweeps : undefined;
    const patience = shortageSweeps >= LONG_SHORTAGE_SWEEPS ? 1 : PATIENCE_SWEEPS;
    this.lastSweepMs = nowMs;
    this.stalledSweeps = new Map();
    for (const connection of this.connections.values()) {
      const hasMoved = connection.movedBytes >= PROGRESS_BYTES;
      connection.movedBytes = 0;
      if (!connection.holdsMemoryForClient && !(isOverfull && connection.awaitsLineMemory))
        continue;
      const sweeps = hasMoved ? 0 : (before?.get(connection) ?? -1) + 1;
      if (sweeps < patience) {
        this.stalledSweeps.set(connection, sweeps);
      } else {
        this.counters[Counter.stall_kicks]++;
        connection.close("error");
      }
    }
  }
}

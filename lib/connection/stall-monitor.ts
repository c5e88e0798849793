import { Counter } from "../base/stats";
import type { Clock } from "../io/interfaces";
import { RunningTime, RunningTimeLimit } from "../io/running-time";
import type { Ledger } from "../memory/ledger";
import type { ClientTable } from "./client-table";
import { type Connection, Holding } from "./connection";

/** How long a client may move no byte, while it holds memory that others need. */
export const enum Patience {
  SENDER_MS = 3000,
  /**
   * TCP shows a reader's progress only when its window opens again, after 64 to 128 KiB. At
   * 16 KiB/s that takes up to 8 s.
   */
  READER_MS = 10_000,
}

/** Closes the clients that have stopped, but only if their memory is wanted. */
export class StallMonitor {
  private readonly time: RunningTime;
  private nextCheckMs = 0;

  constructor(
    private readonly connections: ClientTable<Connection>,
    private readonly ledger: Ledger,
    private readonly clock: Clock,
    private readonly counters: Float64Array,
  ) {
    this.time = new RunningTime(clock);
  }

  /** Once a turn. Returns how long the next call can wait. */
  work(): number {
    const { nowMs } = this.clock;
    if (this.connections.size === 0) return Infinity;
    if (nowMs < this.nextCheckMs) return this.nextCheckMs - nowMs;
    this.nextCheckMs = nowMs + RunningTimeLimit.POLL_MS;
    return this.check() ? RunningTimeLimit.POLL_MS : Infinity;
  }

  /** Returns true if any client holds memory. */
  private check(): boolean {
    const { nowMs } = this.time;
    const { ledger } = this;
    const { shares } = ledger;
    let hasHolders = false;
    for (const connection of this.connections.values()) {
      const { holding } = connection;
      if (holding === Holding.NOTHING) {
        connection.lastProgress = NaN;
        continue;
      }
      hasHolders = true;
      const progress = connection.measureProgress();
      if (progress !== connection.lastProgress) {
        connection.lastProgress = progress;
        connection.progressAtMs = nowMs;
      }
      const isInTheWay = holding !== Holding.SHARED_VALUES || !shares.isSharingFree;
      const isWanted =
        shares.isCostingItems || (isInTheWay && ledger.isWantedByOthers(connection.waiterCount));
      if (isWanted) this.closeIfStalled(connection, holding, nowMs - connection.progressAtMs);
    }
    return hasHolders;
  }

  private closeIfStalled(connection: Connection, holding: Holding, stillMs: number): void {
    const isSender = holding === Holding.INPUT;
    const patienceMs = isSender ? Patience.SENDER_MS : Patience.READER_MS;
    if (stillMs < patienceMs) return;
    this.counters[Counter.stall_kicks]++;
    const what = isSender ? "sent nothing more of its command" : "read none of its replies";
    connection.close("error", `it ${what} for ${patienceMs / 1000} s, and its memory was needed`);
  }
}

import { Counter, Gauge, type Stats } from "../base/stats";
import type { Clock } from "../io/interfaces";

/** A shard is behind once it has held writers for this much longer than it has let them go on. */
const BEHIND_MS = 2000;
/** It forgets any more than this, so it is behind for a second at most after they go on. */
const EXCESS_MAX_MS = 3000;

/** Measures how long a shard holds writers back. */
export class WriterWaits {
  private isHolding = false;
  private notedAtMs = 0;
  /** Rises while writers are held and falls while they are not, so many short waits add up. */
  private excessMs = 0;

  constructor(
    private readonly clock: Clock,
    private readonly stats: Stats,
  ) {}

  /** How soon the shard will become behind, or cease to be, if nothing changes. */
  get waitMs(): number {
    if (this.isHolding === this.excessMs > BEHIND_MS) return Infinity;
    return Math.abs(this.excessMs - BEHIND_MS) + 1;
  }

  /** Says whether writers are held from now on. */
  note(isHolding: boolean): void {
    if (!isHolding && !this.isHolding && this.excessMs === 0) return;
    const { counters, gauges } = this.stats;
    const { nowMs } = this.clock;
    const elapsedMs = nowMs - this.notedAtMs;
    if (this.isHolding) counters[Counter.tiered_throttled_us] += Math.round(elapsedMs * 1000);
    const excessMs = this.excessMs + (this.isHolding ? elapsedMs : -elapsedMs);
    this.excessMs = Math.max(0, Math.min(EXCESS_MAX_MS, excessMs));
    gauges[Gauge.tiered_shards_behind] = Number(this.excessMs > BEHIND_MS);
    this.notedAtMs = nowMs;
    this.isHolding = isHolding;
  }
}

/**
 * Time in spells of equal length, the same ones on every thread. Whoever keeps counts for this spell
 * and the one before has a window of the recent past, which is never under one spell long.
 */
export class Spells {
  private current: number;

  constructor(
    private readonly spellMs: number,
    private readonly startedAtMs: number,
  ) {
    this.current = Math.floor(startedAtMs / spellMs);
  }

  /** Returns how many of the two spells in the window have left it since the last call. */
  advance(nowMs: number): number {
    const passed = Math.floor(nowMs / this.spellMs) - this.current;
    this.current += passed;
    return Math.min(2, passed);
  }

  windowSeconds(nowMs: number): number {
    const startMs = Math.max(this.startedAtMs, (this.current - 1) * this.spellMs);
    return Math.max(1, nowMs - startMs) / 1000;
  }
}

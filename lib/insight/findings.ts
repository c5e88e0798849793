import { LatencyHistograms } from "./traffic/latency";
import { Tally } from "./curve/tally";

/** A worker's part of the shared memory. Fields are indices of doubles. */
const enum Row {
  /** Alone in its cache line, since every thread reads it for every get. */
  SAMPLE_LIMIT = 0,
  EVICTED_AT = 16,
  EVICTED_IDLE = 17,
  MISSES = 18,
  RAM_MISSES = MISSES + Tally.DOUBLES,
  LATENCIES = 40,
  DOUBLES = 1024,
}

/** How far apart the shards' limits lie, when the memory is read as 32-bit words. */
export const enum SampleLimits {
  STRIDE_WORDS = 2 * Row.DOUBLES,
}

/** What one worker's samplers have found, where the main thread can read it without asking. */
export class Findings {
  /** Of the curve of misses, and of the curve of hits that RAM could not serve. */
  readonly misses: Float64Array;
  readonly ramMisses: Float64Array;
  readonly latencies: LatencyHistograms;
  private readonly row: Float64Array;

  static createShared(threads: number): SharedArrayBuffer {
    return new SharedArrayBuffer(8 * Row.DOUBLES * threads);
  }

  constructor(shared: SharedArrayBuffer, worker: number) {
    const row = (this.row = new Float64Array(shared, 8 * Row.DOUBLES * worker, Row.DOUBLES));
    this.misses = row.subarray(Row.MISSES, Row.MISSES + Tally.DOUBLES);
    this.ramMisses = row.subarray(Row.RAM_MISSES, Row.RAM_MISSES + Tally.DOUBLES);
    this.latencies = new LatencyHistograms(row.subarray(Row.LATENCIES));
  }

  /** When the shard last evicted an item, or 0, and for how long that had not been used. */
  get lastEviction(): { atSeconds: number; idleSeconds: number } {
    return { atSeconds: this.row[Row.EVICTED_AT], idleSeconds: this.row[Row.EVICTED_IDLE] };
  }

  noteEviction(atSeconds: number, idleSeconds: number): void {
    this.row[Row.EVICTED_AT] = atSeconds;
    this.row[Row.EVICTED_IDLE] = idleSeconds;
  }
}

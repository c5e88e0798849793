import { Counter, type Stats } from "../../base/stats";
import type { Findings } from "../findings";
import { CURVE_PERCENTS, Tally } from "./tally";

/** The real counts that the models are set against. Fields are indices of doubles. */
const enum Real {
  READS,
  MISSES,
  HITS_FROM_FLASH,
  FLASH_EVICTIONS,
  RAM_EVICTIONS,
  MISSES_TALLY,
  RAM_TALLY = MISSES_TALLY + Tally.DOUBLES,
  DOUBLES = RAM_TALLY + Tally.DOUBLES,
}

export interface Prediction {
  /** Only `ok` comes with ratios. */
  status: "ok" | "too_few_reads" | "warming_up";
  sampledReads: number;
  /** In the order of CURVE_PERCENTS. */
  ratios: number[];
}

export interface Outlook {
  /** What the recent counts are worth, in reads. */
  reads: number;
  /** Which of the two has cost more items lately. */
  isShortOfRam: boolean;
  misses: Prediction;
  /** Of the hits, the share that RAM serves. It means something only with flash. */
  ramHits: Prediction;
}

const HALF_LIFE_MS = 5 * 60_000;
/** Fewer sampled reads than this say too little. */
const SAMPLES_MIN = 1000;
/** Counts do not fade below this many, so that a quiet server looks further back. */
const SAMPLES_KEPT = 20_000;
/** With more real hits than this on keys that no model has, the models have yet to catch up. */
const UNFORESEEN_MAX_SHARE = 0.05;
/**
 * The model of today's size does not miss just as the real cache does on the same keys. This part of
 * the error is put down to chance in how each has adapted, which the other models do not share.
 */
const CHANCE_PART = 1 / 2;
/** But that must not give a flat curve a slope, or turn a gain into a loss. */
const CHANCE_MAX_PART_OF_CHANGE = 1 / 4;
const TODAY = CURVE_PERCENTS.indexOf(100);

/**
 * Turns the workers' counts, which only grow, into predictions for recent traffic. It lives on the
 * main thread.
 *
 * A sample of keys misjudges the number of reads badly, as that depends on whether it has the hottest
 * few keys. It judges well how many more or fewer misses another size would have, since those keys
 * hit at every size. So a prediction is the real count plus that difference.
 */
export class Forecast {
  private readonly recent = new Float64Array(Real.DOUBLES);
  private totals: Float64Array = new Float64Array(Real.DOUBLES);
  private updatedAtMs = 0;

  constructor(
    private readonly server: {
      readonly stats: readonly Stats[];
      readonly findings: readonly Findings[];
      nowMs(): number;
    },
  ) {}

  /** To be called every second or so while there is traffic. */
  update(): void {
    const { recent, totals: before } = this;
    const totals = (this.totals = this.readTotals());
    const nowMs = this.server.nowMs();
    const byAge = 0.5 ** ((nowMs - this.updatedAtMs) / HALF_LIFE_MS);
    const bySamples = SAMPLES_KEPT / recent[Real.MISSES_TALLY + Tally.SAMPLES];
    const kept = Math.min(1, Math.max(byAge, bySamples));
    this.updatedAtMs = nowMs;
    for (let at = 0; at < Real.DOUBLES; at++) {
      recent[at] = kept * recent[at] + totals[at] - before[at];
    }
    // The misses of a cache that was still filling say nothing about its size.
    if (evictionsIn(before) === 0 && evictionsIn(totals) > 0) recent.fill(0);
  }

  /** Forgets the traffic so far. The models keep their items. */
  reset(): void {
    this.update();
    this.recent.fill(0);
  }

  read(): Outlook {
    this.update();
    const { recent } = this;
    const reads = recent[Real.READS];
    const hits = reads - recent[Real.MISSES];
    const fromFlash = predict(recent.subarray(Real.RAM_TALLY), recent[Real.HITS_FROM_FLASH], hits);
    return {
      reads,
      isShortOfRam: recent[Real.RAM_EVICTIONS] > recent[Real.FLASH_EVICTIONS],
      misses: predict(recent.subarray(Real.MISSES_TALLY), recent[Real.MISSES], reads),
      ramHits: { ...fromFlash, ratios: fromFlash.ratios.map((ratio) => 1 - ratio) },
    };
  }

  private readTotals(): Float64Array {
    const totals = new Float64Array(Real.DOUBLES);
    for (const { counters } of this.server.stats) {
      const misses = counters[Counter.get_misses] + counters[Counter.touch_misses];
      totals[Real.READS] += misses + counters[Counter.get_hits] + counters[Counter.touch_hits];
      totals[Real.MISSES] += misses;
      totals[Real.HITS_FROM_FLASH] += counters[Counter.tiered_ram_misses];
      totals[Real.FLASH_EVICTIONS] += counters[Counter.evictions_flash_full];
      totals[Real.RAM_EVICTIONS] +=
        counters[Counter.evictions_ram_full] + counters[Counter.evictions_index_full];
    }
    for (const { misses, ramMisses } of this.server.findings) {
      for (let at = 0; at < Tally.DOUBLES; at++) {
        totals[Real.MISSES_TALLY + at] += misses[at];
        totals[Real.RAM_TALLY + at] += ramMisses[at];
      }
    }
    return totals;
  }
}

const evictionsIn = (counts: Float64Array) =>
  counts[Real.FLASH_EVICTIONS] + counts[Real.RAM_EVICTIONS];

function predict(tally: Float64Array, realMisses: number, reads: number): Prediction {
  const sampledReads = Math.round(tally[Tally.SAMPLES]);
  if (sampledReads < SAMPLES_MIN) return { status: "too_few_reads", sampledReads, ratios: [] };
  if (tally[Tally.UNFORESEEN_HITS] > UNFORESEEN_MAX_SHARE * reads) {
    return { status: "warming_up", sampledReads, ratios: [] };
  }
  const today = tally[Tally.MISSES + TODAY];
  const chance = CHANCE_PART * (today - tally[Tally.REAL_MISSES]);
  const ratios = CURVE_PERCENTS.map((_, point) => {
    const change = tally[Tally.MISSES + point] - today;
    const bound = CHANCE_MAX_PART_OF_CHANGE * Math.abs(change);
    const misses = realMisses + change + Math.min(bound, Math.max(-bound, chance));
    return Math.min(1, Math.max(0, misses / reads));
  });
  return { status: "ok", sampledReads, ratios };
}

/** The capacities that a curve has a point for, in percent of today's. */
export const CURVE_PERCENTS: readonly number[] = [25, 50, 100, 200, 400];

/** What a curve has counted since the start. Fields are indices of doubles. */
export const enum Tally {
  /** The reads that were sampled. Each of the other counts is scaled up to all keys. */
  SAMPLES,
  /** Real hits on keys that no model had. There are many only while the models are catching up. */
  UNFORESEEN_HITS,
  /** Those of the sampled reads that the real cache missed. */
  REAL_MISSES,
  /** The misses of each model, in the order of CURVE_PERCENTS. */
  MISSES,
  DOUBLES = MISSES + 5,
}

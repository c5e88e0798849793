/** Part of a histogram of latencies: so many were above the bound before, and up to this one. */
export interface Bucket {
  boundUs: number;
  count: number;
}

/** The bound that this share of the latencies stayed within, or NaN. The buckets are in order. */
export function percentileUs(buckets: Bucket[], share: number): number {
  let left = share * buckets.reduce((sum, { count }) => sum + count, 0);
  return buckets.find(({ count }) => count > 0 && (left -= count) <= 0)?.boundUs ?? NaN;
}

/** The latency of requests, summed over the workers, and `stats latency`. */

import { type Bucket, percentileUs } from "../base/percentile";
import { Histogram, Verb, boundUsOf } from "../insight/traffic/latency";
import type { Cluster } from "../server/cluster";
import { type Fields, merge, prefixed } from "./fields";

export interface LatencySeries {
  command: string;
  tier: "ram" | "flash";
  /** Requests in each bucket, then the sum of their latencies: see `Histogram`. */
  counts: Float64Array;
}

const PERCENTILES = { p50_us: 0.5, p90_us: 0.9, p99_us: 0.99, p999_us: 0.999, max_us: 1 };

/** Since the start. Only gets and touches bring values from flash. */
export function readLatencies({ config, findings }: Cluster): LatencySeries[] {
  const seriesOf = (verb: Verb, tier: LatencySeries["tier"]): LatencySeries => {
    const counts = new Float64Array(Histogram.DOUBLES);
    for (const { latencies } of findings) {
      latencies.of(verb, tier === "flash").forEach((count, at) => (counts[at] += count));
    }
    return { command: Verb[verb], tier, counts };
  };
  return [
    ...Array.from({ length: Verb.COUNT }, (_, verb) => seriesOf(verb, "ram")),
    ...(config.flash ? [Verb.get, Verb.touch].map((verb) => seriesOf(verb, "flash")) : []),
  ];
}

export function latencyStats(now: LatencySeries[], baseline: LatencySeries[] | undefined): Fields {
  return merge(
    now.map(({ command, tier, counts }, series) => {
      const since = counts.map((count, at) => count - (baseline?.[series].counts[at] ?? 0));
      return prefixed(`${command}:${tier}`, describe(since));
    }),
  );
}

function describe(counts: Float64Array): Fields {
  const buckets = [...counts.subarray(0, Histogram.BUCKETS)]
    .map((count, bucket): Bucket => ({ boundUs: boundUsOf(bucket), count }))
    .filter(({ count }) => count > 0);
  if (buckets.length === 0) return {};
  const count = buckets.reduce((sum, bucket) => sum + bucket.count, 0);
  const fields: Fields = { count, mean_us: Math.round(counts[Histogram.SUM_US] / count) };
  for (const [name, share] of Object.entries(PERCENTILES)) {
    fields[name] = boundName(percentileUs(buckets, share));
  }
  for (const bucket of buckets) fields[`to_${boundName(bucket.boundUs)}_us`] = bucket.count;
  return fields;
}

const boundName = (us: number) => (us === Infinity ? "inf" : us);

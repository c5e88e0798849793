/** The metrics that come from sampling. None names a key. */

import type { Prediction } from "../../insight/curve/forecast";
import { CURVE_PERCENTS } from "../../insight/curve/tally";
import { Histogram, boundUsOf } from "../../insight/traffic/latency";
import type { Cluster } from "../../server/cluster";
import { evictedIdleSeconds } from "../item-reports";
import { type LatencySeries, readLatencies } from "../latencies";
import { type Metric, type Sample, gauge, histogram } from "./exposition";

const FIRST_BOUND_US = 16;

export function insightMetrics(cluster: Cluster): Metric[] {
  const { misses, ramHits } = cluster.forecast.read();
  return [
    histogram(
      "request_duration_seconds",
      "From a request's arrival until its reply is ready.",
      readLatencies(cluster).flatMap(latencySamples),
    ),
    gauge(
      "predicted_miss_ratio",
      "The share of recent reads that a cache of another size would have missed.",
      points("capacity_percent", misses),
    ),
    gauge(
      "predicted_ram_hit_ratio",
      "The share of recent hits that another amount of RAM would have served.",
      points("ram_percent", ramHits),
    ),
    gauge(
      "evicted_idle_seconds",
      "For how long the last evicted item had not been used.",
      evictedIdleSeconds(cluster),
    ),
  ].filter(({ samples }) => samples.length > 0);
}

const points = (label: string, { ratios }: Prediction): Sample[] =>
  ratios.map((value, point) => ({ value, labels: { [label]: `${CURVE_PERCENTS[point]}` } }));

/** Only the bounds that are powers of two, or each scrape would have four times the series. */
function latencySamples({ command, tier, counts }: LatencySeries): Sample[] {
  const labels = { command, tier };
  const samples: Sample[] = [];
  let count = 0;
  for (let bucket = 0; bucket < Histogram.BUCKETS; bucket++) {
    count += counts[bucket];
    const us = boundUsOf(bucket);
    if (us < FIRST_BOUND_US || (us < Infinity && (us & (us - 1)) !== 0)) continue;
    const le = us === Infinity ? "+Inf" : String(us / 1e6);
    samples.push({ suffix: "_bucket", labels: { ...labels, le }, value: count });
  }
  return [
    ...samples,
    { suffix: "_sum", labels, value: counts[Histogram.SUM_US] / 1e6 },
    { suffix: "_count", labels, value: count },
  ];
}

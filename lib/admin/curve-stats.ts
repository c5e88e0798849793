import type { Prediction } from "../insight/curve/forecast";
import { CURVE_PERCENTS } from "../insight/curve/tally";
import type { Cluster } from "../server/cluster";
import { type Fields, asRatio } from "./fields";

/** `stats curve`. */
export function curveStats({ config, forecast }: Cluster): Fields {
  if (!config.evictions) return { status: "evictions_off" };
  const { reads, isShortOfRam, misses, ramHits } = forecast.read();
  return {
    status: misses.status,
    capacity: config.flash && !isShortOfRam ? "flash" : "ram",
    reads: Math.round(reads),
    sampled_reads: misses.sampledReads,
    ...points("miss_ratio", misses),
    ...(config.flash && { ram_status: ramHits.status, ...points("ram_hit_ratio", ramHits) }),
  };
}

function points(name: string, { ratios }: Prediction): Fields {
  return Object.fromEntries(
    ratios.map((ratio, point) => [`${name}_at_${CURVE_PERCENTS[point]}`, asRatio(ratio)]),
  );
}

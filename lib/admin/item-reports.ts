/** What the stored items are like: `stats sizes`, and the ages in `stats items`. */

import type { Cluster } from "../server/cluster";
import type { Fields } from "./fields";

/** The names are the sizes. An object keeps such names in ascending order, as is wanted here. */
export async function sizeStats(cluster: Cluster): Promise<Fields> {
  const counts: Record<string, number> = {};
  const byShard = await Promise.all(cluster.workers.map((worker) => worker.itemSizes()));
  for (const [bytes, items] of byShard.flat()) {
    counts[bytes] = (counts[bytes] ?? 0) + items;
  }
  return counts;
}

export async function ageStats(cluster: Cluster): Promise<Fields> {
  const ages = await Promise.all(cluster.workers.map((worker) => worker.longestIdleSeconds()));
  return { age: Math.max(...ages), evicted_time: evictedIdleSeconds(cluster) };
}

/** For how long the item that was evicted last had not been used. */
export function evictedIdleSeconds({ findings }: Cluster): number {
  const evictions = findings.map(({ lastEviction }) => lastEviction);
  return evictions.reduce((a, b) => (b.atSeconds > a.atSeconds ? b : a)).idleSeconds;
}

/** `stats hotkeys`, `bigkeys` and `prefixes`: the shards' answers, merged and ranked. */

import { asVisibleWord } from "../base/escape";
import type { KeyTraffic } from "../insight/traffic/hot-keys";
import type { Cluster } from "../server/cluster";
import { type Fields, asRate, asRatio, merge, prefixed } from "./fields";

/** A key that was sampled less often than this may have been so by chance. */
const HOT_MIN_SAMPLES = 3;

export async function hotKeyStats(cluster: Cluster, count: number): Promise<Fields> {
  const { byKey, requestsPerSecond } = await readKeyTraffic(cluster);
  const rateOf = (key: KeyTraffic) => key.getsPerSecond + key.writesPerSecond;
  const hottest = [...byKey.values()]
    .filter(({ samples }) => samples >= HOT_MIN_SAMPLES)
    .sort((a, b) => rateOf(b) - rateOf(a));
  return ranked(hottest, count, (hot) => ({
    key: asVisibleWord(hot.key),
    share: asRatio(rateOf(hot) / requestsPerSecond),
    ...rates(hot),
    bytes: hot.valueBytes,
  }));
}

export async function bigKeyStats(cluster: Cluster, count: number): Promise<Fields> {
  const byShard = await Promise.all(cluster.workers.map((worker) => worker.bigKeys(count)));
  const { byKey } = await readKeyTraffic(cluster);
  const biggest = byShard.flat().sort((a, b) => b.valueBytes - a.valueBytes);
  return ranked(biggest, count, (big) => ({
    key: asVisibleWord(big.key),
    bytes: big.valueBytes,
    tier: big.isInRam ? "ram" : "flash",
    idle_seconds: big.idleSeconds,
    ...rates(byKey.get(big.key)),
  }));
}

export async function prefixStats(cluster: Cluster, count: number): Promise<Fields> {
  const parts = await Promise.all(
    cluster.workers.flatMap((worker) => [worker.prefixItems(), worker.prefixRequests()]),
  );
  const zero = { items: 0, bytes: 0, gets: 0, hits: 0, writes: 0 };
  const byPrefix = new Map<string, typeof zero>();
  for (const row of parts.flat()) {
    const sum = byPrefix.get(row.prefix) ?? { ...zero };
    const part = { ...zero, ...row };
    for (const name of Object.keys(zero) as (keyof typeof zero)[]) sum[name] += part[name];
    if (sum.items + sum.gets + sum.writes > 0) byPrefix.set(row.prefix, sum);
  }
  const largest = [...byPrefix].sort(([, a], [, b]) => b.bytes - a.bytes || b.gets - a.gets);
  return ranked(largest, count, ([prefix, { items, bytes, gets, hits, writes }]) => ({
    prefix,
    items,
    bytes,
    ...rates({ getsPerSecond: gets, writesPerSecond: writes }),
    ...(gets > 0 && { hit_ratio: asRatio(hits / gets) }),
  }));
}

async function readKeyTraffic(cluster: Cluster) {
  const byKey = new Map<string, KeyTraffic>();
  let requestsPerSecond = 0;
  for (const report of await Promise.all(cluster.workers.map((worker) => worker.hotKeys()))) {
    requestsPerSecond += report.requestsPerSecond;
    for (const part of report.keys) {
      const sum = byKey.get(part.key);
      if (sum === undefined) {
        byKey.set(part.key, part);
        continue;
      }
      sum.getsPerSecond += part.getsPerSecond;
      sum.writesPerSecond += part.writesPerSecond;
      sum.samples += part.samples;
      sum.valueBytes = Math.max(sum.valueBytes, part.valueBytes);
    }
  }
  return { byKey, requestsPerSecond };
}

function rates(traffic: Pick<KeyTraffic, "getsPerSecond" | "writesPerSecond"> | undefined): Fields {
  return {
    gets_per_second: asRate(traffic?.getsPerSecond ?? 0),
    writes_per_second: asRate(traffic?.writesPerSecond ?? 0),
  };
}

/** The fields of the first rows, each after its row's rank: `1:key`, `1:bytes`, `2:key`. */
function ranked<Row>(rows: Row[], count: number, fieldsOf: (row: Row) => Fields): Fields {
  return merge(rows.slice(0, count).map((row, at) => prefixed(`${at + 1}`, fieldsOf(row))));
}

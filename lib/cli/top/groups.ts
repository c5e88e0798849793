/** The groups of `stats` that only dashcached has, as `top` asks for them and reads them. */

import type { Bucket } from "../../base/percentile";
import { figure } from "./reading";
import type { StatValues } from "./stats-client";

/** More than a tall terminal shows. */
const ROWS = 100;

/** These cost the server next to nothing, and are asked for each second. */
export const QUICK_GROUPS = { curve: "curve", latency: "latency", hotKeys: `hotkeys ${ROWS}` };
/** These walk its items, and are asked for only while they are on the screen. */
export const SLOW_GROUPS = {
  bigKeys: `bigkeys ${ROWS}`,
  prefixes: `prefixes ${ROWS}`,
  sizes: "sizes",
  items: "items",
};

export type SlowGroup = keyof typeof SLOW_GROUPS;
/** Each is the figures, or why there are none. One that has yet to be answered is absent. */
export type Groups = Partial<Record<keyof typeof QUICK_GROUPS | SlowGroup, StatValues | string>>;

/** The rows of a ranking, whose fields are named `1:key`, `1:bytes`, `2:key` and so on. */
export function rowsOf(ranking: StatValues): StatValues[] {
  const rows = new Map<string, StatValues>();
  for (const [name, value] of ranking) {
    const [rank, field] = name.split(":");
    rows.set(rank, (rows.get(rank) ?? new Map<string, string>()).set(field, value));
  }
  return [...rows.values()];
}

/** The requests of one command and tier, such as `get:flash`, between two readings. */
export type Latencies = Map<string, Bucket[]>;

export function latenciesBetween(before: StatValues, after: StatValues): Latencies {
  const latencies: Latencies = new Map();
  for (const name of after.keys()) {
    const [, series, bound] = /^(.+):to_(\d+|inf)_us$/.exec(name) ?? [];
    if (bound === undefined) continue;
    // After a reset or a restart, the server has counted from zero.
    const wasReset = figure(after, `${series}:count`) < figure(before, `${series}:count`);
    const count = figure(after, name) - (wasReset ? 0 : figure(before, name));
    const bucket = { boundUs: bound === "inf" ? Infinity : Number(bound), count };
    if (count > 0) latencies.set(series, [...(latencies.get(series) ?? []), bucket]);
  }
  return latencies;
}

/** Several histograms as one. */
export const joined = (histograms: Bucket[][]): Bucket[] =>
  histograms.flat().sort((a, b) => a.boundUs - b.boundUs || 0);

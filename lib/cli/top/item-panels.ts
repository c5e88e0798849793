/** Tables of keys, prefixes, sizes and latencies. */

import { type Bucket, percentileUs } from "../../base/percentile";
import { bar, count, duration, latency, percent, size } from "./format";
import { type Latencies, joined, rowsOf } from "./groups";
import { GAP, type Line, Style, note, table } from "./lines";
import { figure } from "./reading";
import type { StatValues } from "./stats-client";

type Cell = (row: StatValues) => string;

const BAR_MAX_COLUMNS = 60;

const text =
  (name: string): Cell =>
  (row) =>
    row.get(name) ?? "";
const number =
  (name: string, format: (value: number) => string): Cell =>
  (row) =>
    row.has(name) ? format(figure(row, name)) : "-";
/** A trickle must not show as none. */
const rate = (perSecond: number) =>
  perSecond > 0 && perSecond < 9.95 ? perSecond.toFixed(1) : count(perSecond);

const RATES = {
  "gets/s": number("gets_per_second", rate),
  "writes/s": number("writes_per_second", rate),
};

const ranking =
  (cells: Record<string, Cell>, ifEmpty: string) =>
  (ranked: StatValues, columns: number): Line[] => {
    const rows = rowsOf(ranked).map((row) => Object.values(cells).map((cell) => cell(row)));
    return rows.length === 0 ? [note(ifEmpty)] : table(Object.keys(cells), rows, columns);
  };

export const hotKeys = ranking(
  {
    "Hot keys": text("key"),
    share: number("share", percent),
    ...RATES,
    size: (row) => (figure(row, "bytes") > 0 ? size(figure(row, "bytes")) : "-"),
  },
  "No key stands out as hot.",
);

export const bigKeys = ranking(
  {
    "Big keys": text("key"),
    size: number("bytes", size),
    in: text("tier"),
    idle: number("idle_seconds", duration),
    ...RATES,
  },
  "There are no items.",
);

export const prefixes = ranking(
  {
    Prefixes: text("prefix"),
    items: number("items", count),
    size: number("bytes", size),
    ...RATES,
    hits: number("hit_ratio", percent),
  },
  "There are no prefixes.",
);

/** A bar for each doubling of size that has items. */
export function sizes(bySize: StatValues, columns: number): Line[] {
  const doublings = new Map<number, { items: number; bytes: number }>();
  for (const name of bySize.keys()) {
    const itemBytes = Number(name);
    if (!(itemBytes > 0)) continue;
    const bound = 2 ** Math.ceil(Math.log2(itemBytes));
    const { items, bytes } = doublings.get(bound) ?? { items: 0, bytes: 0 };
    const more = figure(bySize, name);
    doublings.set(bound, { items: items + more, bytes: bytes + more * itemBytes });
  }
  if (doublings.size === 0) return [];
  const mostBytes = Math.max(...[...doublings.values()].map(({ bytes }) => bytes));
  const rows = [...doublings].map(([bound, all]) => [
    `up to ${size(bound)}`,
    count(all.items),
    size(all.bytes),
  ]);
  const [heading, ...lines] = table(["Sizes", "items", "size"], rows, columns);
  const width = Math.min(BAR_MAX_COLUMNS, columns - heading[0][0].length - GAP.length);
  const graphs = [...doublings.values()].map(({ bytes }) => bar(bytes / mostBytes, width, " "));
  return [heading, ...lines.map((line, at): Line => [...line, [GAP + graphs[at], Style.GREEN]])];
}

export function ages(items: StatValues): Line[] {
  if (!items.has("items:1:age")) return [];
  const evicted = figure(items, "items:1:evicted_time");
  const oldest = `Idle time of the oldest item: ${duration(figure(items, "items:1:age"))}.`;
  const last = evicted > 0 ? ` Of the last one evicted: ${duration(evicted)}.` : "";
  return [[[oldest + last, Style.CYAN]]];
}

/** `seconds` has the latencies of each recent second. */
export function latencies(seconds: Latencies[], columns: number): Line[] {
  const series = [...new Set(seconds.flatMap((second) => [...second.keys()]))].sort();
  if (series.length === 0) return [note("No request has been timed lately.")];
  const rows = series.map((name) => {
    const buckets: Bucket[] = joined(seconds.map((second) => second.get(name) ?? []));
    const requests = buckets.reduce((sum, bucket) => sum + bucket.count, 0);
    return [
      name.replace(":", ", "),
      rate(requests / seconds.length),
      ...[0.5, 0.9, 0.99, 0.999, 1].map((share) => latency(percentileUs(buckets, share))),
    ];
  });
  const heading = [
    `Latency over ${seconds.length} s`,
    "per second",
    "p50",
    "p90",
    "p99",
    "p99.9",
    "max",
  ];
  return table(heading, rows, columns);
}

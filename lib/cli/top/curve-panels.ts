/** What `stats curve` predicts, as bars and in words. */

import { CURVE_PERCENTS } from "../../insight/curve/tally";
import { bar, percent, size } from "./format";
import { GAP, type Line, Style, note } from "./lines";
import { figure } from "./reading";
import type { StatValues } from "./stats-client";

/** A smaller difference than this is within the prediction's error. */
const NOTABLE_SHARE = 0.01;
/** Where misses are rare the error is smaller too, and a point may be most of them. */
const NOTABLE_PART_OF_MISSES = 1 / 4;
const NOTABLE_MIN_SHARE = 0.001;
/** Misses below this are given to a tenth of a point. */
const RARE_SHARE = 0.05;
const BAR_MAX_COLUMNS = 80;

const EXCUSES: Record<string, string | undefined> = {
  too_few_reads: "No prediction yet: too few reads have been sampled.",
  warming_up: "No prediction yet: the sample has yet to catch up with the cache.",
  evictions_off: "No prediction: evictions are off.",
};

const excuseFor = (status = "") => note(EXCUSES[status] ?? "No prediction.");
const whole = (share: number) => `${Math.round(100 * share)}%`;
const missShare = (share: number) => (share < RARE_SHARE ? percent(share) : whole(share));
const areNotablyMore = (more: number, fewer: number) =>
  more - fewer >=
  Math.min(NOTABLE_SHARE, Math.max(NOTABLE_MIN_SHARE, NOTABLE_PART_OF_MISSES * more));
const capacityOf = (curve: StatValues) => (curve.get("capacity") === "flash" ? "flash" : "RAM");

export function missAdvice(curve: StatValues): Line {
  if (curve.get("status") !== "ok") return excuseFor(curve.get("status"));
  const [half, today, twice] = [50, 100, 200].map((at) => figure(curve, `miss_ratio_at_${at}`));
  const what = capacityOf(curve);
  const ofHalf = areNotablyMore(half, today)
    ? `half would raise them to ${missShare(half)}`
    : "half would do as well";
  const effect = areNotablyMore(today, twice)
    ? `cut misses from ${missShare(today)} to ${missShare(twice)}`
    : `leave misses at ${missShare(today)}, and ${ofHalf}`;
  return [[`Twice the ${what} would ${effect}.`, Style.CYAN]];
}

export function missCurve(curve: StatValues, stats: StatValues, columns: number): Line[] {
  const what = capacityOf(curve);
  const bytes = figure(stats, what === "flash" ? "extstore_limit_maxbytes" : "limit_maxbytes");
  return [
    [[`Misses, by the size of ${what}`, Style.BOLD]],
    ...bars(curve, "miss_ratio", bytes, Style.YELLOW, columns),
    missAdvice(curve),
  ];
}

/** Nothing without flash, where RAM serves every hit. */
export function ramCurve(curve: StatValues, stats: StatValues, columns: number): Line[] {
  const status = curve.get("ram_status");
  if (status === undefined) return [];
  const [today, twice] = [100, 200].map((at) => figure(curve, `ram_hit_ratio_at_${at}`));
  const advice =
    twice - today >= NOTABLE_SHARE
      ? `Twice the RAM would serve ${whole(twice)} of the hits, up from ${whole(today)}.`
      : `Twice the RAM would serve no more of the hits than today's ${whole(today)}.`;
  return [
    [["Hits that need no disk read, by the size of RAM", Style.BOLD]],
    ...bars(curve, "ram_hit_ratio", figure(stats, "limit_maxbytes"), Style.GREEN, columns),
    status === "ok" ? [[advice, Style.CYAN]] : excuseFor(status),
  ];
}

function bars(
  curve: StatValues,
  name: string,
  bytes: number,
  style: Style,
  columns: number,
): Line[] {
  const points = CURVE_PERCENTS.filter((at) => curve.has(`${name}_at_${at}`));
  const ratios = points.map((at) => figure(curve, `${name}_at_${at}`));
  return points.map((at, point) => {
    const label =
      `${at === 100 ? "now" : `${at}%`}`.padStart(6) + size((bytes * at) / 100).padStart(11);
    const value = percent(ratios[point]).padStart(8) + GAP;
    const width = Math.min(BAR_MAX_COLUMNS, columns - label.length - value.length);
    return [
      [label + value, at === 100 ? Style.BOLD : Style.PLAIN],
      [bar(ratios[point] / Math.max(...ratios), width, " "), style],
    ];
  });
}

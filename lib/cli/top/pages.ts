/** The pages that `top` has for a dashcached, beside the overview. */

import { missCurve, ramCurve } from "./curve-panels";
import type { Groups, Latencies, SlowGroup } from "./groups";
import { ages, bigKeys, hotKeys, latencies, prefixes, sizes } from "./item-panels";
import { type Line, Style, note } from "./lines";
import type { StatValues } from "./stats-client";

/** What the pages draw on. */
export interface Insights {
  /** Which of PAGES is shown. */
  page: number;
  groups: Groups;
  /** One for each second, oldest first. */
  latencies: Latencies[];
}

interface Page {
  name: string;
  slowGroups: readonly SlowGroup[];
  /** The overview's are shown only if there is room under it. */
  panels(insights: Insights, stats: StatValues, columns: number): Line[][];
}

const LATENCY_SECONDS = 10;

export const PAGES: readonly Page[] = [
  {
    name: "overview",
    slowGroups: [],
    panels: ({ groups }, _, columns) => [panel(groups.hotKeys, (all) => hotKeys(all, columns))],
  },
  {
    name: "curve",
    slowGroups: [],
    panels: ({ groups: { curve } }, stats, columns) => [
      panel(curve, (all) => missCurve(all, stats, columns)),
      typeof curve === "object" ? ramCurve(curve, stats, columns) : [],
    ],
  },
  {
    name: "keys",
    slowGroups: ["bigKeys"],
    panels: ({ groups }, _, columns) => [
      panel(groups.hotKeys, (all) => hotKeys(all, columns)),
      panel(groups.bigKeys, (all) => bigKeys(all, columns)),
    ],
  },
  {
    name: "items",
    slowGroups: ["items", "prefixes", "sizes"],
    panels: ({ groups }, _, columns) => [
      panel(groups.prefixes, (all) => prefixes(all, columns)),
      panel(groups.sizes, (all) => sizes(all, columns)),
      panel(groups.items, ages),
    ],
  },
  {
    name: "latency",
    slowGroups: [],
    panels: (insights, _, columns) => [
      latencies(insights.latencies.slice(-LATENCY_SECONDS), columns),
    ],
  },
];

function panel(group: StatValues | string | undefined, draw: (all: StatValues) => Line[]): Line[] {
  if (group === undefined) return [note("Asking...")];
  return typeof group === "string" ? [note(`The server answers "${group}".`)] : draw(group);
}

export function tabs(shown: number): Line {
  return PAGES.flatMap(({ name }, page): Line => {
    const tab: Line[number] =
      page === shown ? [`[${page + 1} ${name}]`, Style.BOLD] : [` ${page + 1} ${name} `, Style.DIM];
    return [tab, [" ", Style.PLAIN]];
  });
}

/** Each panel after a blank line, in so many rows. The longest give up their last lines. */
export function stack(panels: Line[][], rows: number): Line[] {
  const spaced = panels.filter((lines) => lines.length > 0).map((lines) => [[], ...lines]);
  for (let over = spaced.flat().length - Math.max(0, rows); over > 0; over--) {
    spaced.reduce((a, b) => (b.length >= a.length ? b : a)).pop();
  }
  return spaced.flat();
}

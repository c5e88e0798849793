/** Figures in, text out. Nothing here touches a terminal or a socket. */

import { percentileUs } from "../../base/percentile";
import { missAdvice, missCurve } from "./curve-panels";
import { bar, count, duration, latency, percent, size, sparkline } from "./format";
import { joined } from "./groups";
import { GAP, type Line, type Screen, Style, paint } from "./lines";
import { type Insights, PAGES, stack, tabs } from "./pages";
import { type Rates, figure, getShares, ramBytes } from "./reading";
import type { StatValues } from "./stats-client";

export interface View {
  address: string;
  stats: StatValues;
  /** Oldest first. */
  history: Rates[];
  /** Why the figures are not current. */
  problem: string | undefined;
  /** Only on a terminal, and only a dashcached has them. */
  insights: Insights | undefined;
}

const LABEL_COLUMNS = 13;
const VALUE_COLUMNS = 12;
const DAY_SECONDS = 24 * 60 * 60;

/** The overview shows a panel under it only if this much of that fits. */
const PANEL_MIN_ROWS = 5;

/** The screen's lines. None is wider than it, and there are no more than fit. */
export function renderScreen(view: View, screen: Screen): string[] {
  const { insights } = view;
  const top = header(view);
  const bottom = insights === undefined ? [] : [tabs(insights.page)];
  const rows = Math.max(0, screen.rows - top.length - bottom.length);
  const panels = insights ? PAGES[insights.page].panels(insights, view.stats, screen.columns) : [];
  const body = insights?.page ? stack(panels, rows) : overview(view, panels, screen.columns, rows);
  while (bottom.length > 0 && body.length < rows) body.push([]);
  const lines = [...top, ...body.slice(0, rows), ...bottom];
  return lines.slice(0, screen.rows).map((line) => paint(line, screen));
}

/** As the rows run out it drops the panels, then the curve's bars, then the blank lines. */
function overview(view: View, panels: Line[][], columns: number, rows: number): Line[] {
  const width = columns - LABEL_COLUMNS - VALUE_COLUMNS - GAP.length - 1;
  const sections = [...graphs(view, width), usage(view.stats, width), losses(view, width)];
  const curve = view.insights?.groups.curve;
  const advice = typeof curve === "object" ? [missAdvice(curve)] : [];
  const drawn = typeof curve === "object" ? missCurve(curve, view.stats, columns) : [];
  const full = stack([...sections, drawn], Infinity);
  if (rows - full.length >= PANEL_MIN_ROWS) return [...full, ...stack(panels, rows - full.length)];
  const choices = [full, stack([...sections, advice], Infinity)];
  return choices.find(({ length }) => length <= rows) ?? [...sections, advice].flat();
}

const row = (label: string, value: string, ...rest: Line): Line => [
  [label.padEnd(LABEL_COLUMNS), Style.PLAIN],
  [value.padStart(VALUE_COLUMNS) + GAP, Style.BOLD],
  ...rest,
];

const hasFlash = (stats: StatValues) => stats.has("extstore_limit_maxbytes");

function header({ address, stats, history, problem }: View): Line[] {
  const own = stats.get("dashcached_version");
  const name = own === undefined ? `memcached ${stats.get("version")}` : `dashcached ${own}`;
  const facts = [
    `items ${count(figure(stats, "curr_items"))}`,
    `connections ${figure(stats, "curr_connections")}`,
    `threads ${figure(stats, "threads")}`,
    `CPU ${percent(history.at(-1)?.cpuSeconds ?? NaN)}`,
    ...(stats.has("rss_bytes") ? [`RSS ${size(figure(stats, "rss_bytes"))}`] : []),
  ];
  const filesDown = figure(stats, "tiered_files_down");
  const alarm = filesDown > 0 ? `Flash files down: ${filesDown}` : undefined;
  const warning = problem === undefined ? alarm : `No figures: ${problem}. Trying again.`;
  return [
    [
      [name, Style.BOLD],
      [` at ${address}, up ${duration(figure(stats, "uptime"))}`, Style.PLAIN],
      ["   q quits", Style.DIM],
    ],
    [warning === undefined ? [facts.join("   "), Style.PLAIN] : [warning, Style.RED]],
  ];
}

/** Makes rows that show one figure's latest value beside its history. */
const grapher =
  <Second>(history: Second[], width: number) =>
  (
    label: string,
    style: Style,
    format: (value: number) => string,
    pick: (second: Second) => number,
  ) => {
    const values = history.map(pick);
    const latest = values.at(-1);
    const graph = sparkline(values, width, format === percent ? 1 : undefined);
    return row(label, latest === undefined ? "-" : format(latest), [graph, style]);
  };

const countRate = (value: number) => `${count(value)}/s`;
const sizeRate = (bytes: number) => `${size(bytes)}/s`;

const slowest = ({ latencies }: Insights, width: number): Line =>
  grapher(latencies, width)("Latency, p99", Style.YELLOW, latency, (second) =>
    percentileUs(joined([...second.values()]), 0.99),
  );

function graphs({ stats, history, insights }: View, width: number): Line[][] {
  const graph = grapher(history, width);
  const threads = figure(stats, "threads");
  const traffic = [
    graph("Gets", Style.CYAN, countRate, (rates) => rates.gets),
    graph("  from RAM", Style.GREEN, percent, (rates) => getShares(rates).ram),
    graph("  from flash", Style.BLUE, percent, (rates) => getShares(rates).flash),
    graph("  missed", Style.YELLOW, percent, (rates) => getShares(rates).miss),
    graph("Sets", Style.CYAN, countRate, (rates) => rates.sets),
    ...(insights === undefined ? [] : [slowest(insights, width)]),
    graph("Network in", Style.CYAN, sizeRate, (rates) => rates.bytesIn),
    graph("Network out", Style.CYAN, sizeRate, (rates) => rates.bytesOut),
  ];
  const disk = [
    graph("Flash reads", Style.BLUE, sizeRate, (rates) => rates.diskBytesRead),
    graph("  latency", Style.BLUE, latency, (rates) => rates.diskReadUs / rates.diskReads),
    graph("Flash writes", Style.BLUE, sizeRate, (rates) => rates.diskBytesWritten),
    graph("  throttled", Style.YELLOW, percent, (rates) => rates.throttledUs / 1e6 / threads),
    ...wear(stats, history.at(-1)),
  ];
  return [traffic, hasFlash(stats) ? disk : []];
}

/** What the latest rate of writes does to the drive, and what causes them. */
function wear(stats: StatValues, rates: Rates | undefined): Line[] {
  if (rates === undefined || !stats.has("flash_oldest_data_age")) return [];
  const perDay = (rates.diskBytesWritten * DAY_SECONDS) / figure(stats, "extstore_limit_maxbytes");
  const causes = Object.entries({
    stored: rates.storedBytes,
    defrag: rates.defragBytes,
    spared: rates.sparedBytes,
    overhead: rates.overheadBytes,
  });
  const totalBytes = causes.reduce((sum, [, bytes]) => sum + bytes, 0);
  const shares = causes.map(
    ([cause, bytes]) => `${cause} ${Math.round((100 * bytes) / totalBytes)}%`,
  );
  const drives = perDay < 100 ? perDay.toFixed(2) : count(perDay);
  return [
    row("Drive writes", `${drives}/day`, [totalBytes > 0 ? shares.join(GAP) : "", Style.PLAIN]),
  ];
}

function usage(stats: StatValues, width: number): Line[] {
  const gauge = (label: string, style: Style, usedBytes: number, limitName: string) => {
    const limitBytes = figure(stats, limitName);
    const caption = `${percent(usedBytes / limitBytes)} of ${size(limitBytes)}`.padStart(20);
    const graph = bar(usedBytes / limitBytes, width - caption.length);
    return row(label, size(usedBytes), [graph, style], [caption, Style.PLAIN]);
  };
  const ram = gauge("RAM", Style.GREEN, ramBytes(stats), "limit_maxbytes");
  if (!hasFlash(stats)) return [ram];
  const flashBytes = figure(stats, "extstore_bytes_used");
  const flash = gauge("Flash", Style.BLUE, flashBytes, "extstore_limit_maxbytes");
  if (!stats.has("flash_oldest_data_age")) return [ram, flash];
  return [ram, flash, row("  oldest", duration(figure(stats, "flash_oldest_data_age")))];
}

const LOSS_CAUSES = {
  evictions_ram_full: "RAM full",
  evictions_index_full: "index full",
  evictions_flash_full: "flash full",
  lost_read_error: "read error",
  lost_corrupt: "corrupt",
};

/** These have a line of their own, once any has happened. */
const UNWRITTEN_LOSS_CAUSES = {
  evictions_not_admitted: "not admitted",
  evictions_write_budget: "write budget",
  evictions_write_wait: "write wait",
};

function losses({ stats, history }: View, width: number): Line[] {
  const lineOf = (causes: Record<string, string>) =>
    Object.entries(causes)
      .filter(([name]) => stats.has(name))
      .map(([name, cause]): Line[number] => {
        const total = figure(stats, name);
        return [`${GAP}${cause} ${count(total)}`, total > 0 ? Style.RED : Style.DIM];
      });
  const rate = grapher(history, width)("Items lost", Style.RED, countRate, (rates) => rates.losses);
  const hasUnwritten = Object.keys(UNWRITTEN_LOSS_CAUSES).some((name) => figure(stats, name) > 0);
  const causes = [lineOf(LOSS_CAUSES), hasUnwritten ? lineOf(UNWRITTEN_LOSS_CAUSES) : []];
  return [rate, ...causes.filter((line) => line.length > 0)];
}

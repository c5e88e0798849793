import { formatNumber, median } from "../harness/units";
import { compare, comparisonsOf, spreadOf, type Comparison } from "./ratio";
import { sheetsOf, type Results } from "./results";
import type { Row, SavedSheet } from "./sheet";

/** Less than this is usual on a virtual machine, and changes nothing. */
const NOTABLE_STOLEN_PERCENT = 2;
const README_LOSSES = 6;

function formatValue(value: number, { decimals = 0 }: Row): string {
  const text = formatNumber(value, decimals);
  // A few lost items must not be rounded up to a perfect score.
  return value < 100 && Number(text) === 100 ? formatNumber(100 - 10 ** -decimals, decimals) : text;
}

function valueCell(row: Row, column: string): string {
  const samples = row.samples[column];
  if (!samples) return "–";
  const isGeneratorBound = (row.generatorBoundRounds[column] ?? 0) > samples.length / 2;
  return formatValue(median(samples), row) + (isGeneratorBound ? "†" : "");
}

/** With no peer to take a ratio to, a value shows its own spread. */
function loneCell(row: Row, column: string): string {
  const { low, high } = spreadOf(row.samples[column] ?? [0]);
  const ends = [low, high].map((end) => formatValue(end, row));
  return valueCell(row, column) + (ends[0] === ends[1] ? "" : ` (${ends.join("–")})`);
}

const formatRatio = (ratio: number) =>
  ratio === Infinity ? "∞" : formatNumber(ratio, ratio < 10 ? 2 : 0);

function ratioText({ ratio: { middle, low, high }, rounds }: Comparison): string {
  const spread = rounds > 1 ? ` (${formatRatio(low)}–${formatRatio(high)})` : "";
  return formatRatio(middle) + spread;
}

function ratioCell(comparison: Comparison | undefined): string {
  if (!comparison) return "";
  return comparison.isLoss ? `**${ratioText(comparison)}**` : ratioText(comparison);
}

/** The first `textColumns` are set to the left. */
function table(head: string[], rows: string[][], textColumns = 1): string {
  const rule = head.map((_, column) => (column < textColumns ? "---" : "--:"));
  return [head, rule, ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

export function renderSheet(sheet: SavedSheet): string {
  const { columns, rows } = sheet;
  const [ours, ...peers] = columns;
  const hasRatios = comparisonsOf(sheet).length > 0;
  const head = hasRatios ? [ours, ...peers.flatMap((peer) => [peer, "Ratio"])] : columns;
  const cellsOf = (row: Row) =>
    hasRatios
      ? [
          valueCell(row, ours),
          ...peers.flatMap((peer) => [valueCell(row, peer), ratioCell(compare(sheet, row, peer))]),
        ]
      : columns.map((column) => loneCell(row, column));
  const lines = rows.map((row) => [row.label, ...cellsOf(row)]);
  return [`### ${sheet.title}`, sheet.setup, table(["", ...head], lines)].join("\n\n");
}

function comparisonTable(comparisons: Comparison[]): string {
  const lines = comparisons.map((comparison) => {
    const { sheet, row, peer } = comparison;
    const values = [sheet.columns[0], peer].map((column) => valueCell(row, column));
    return [sheet.title, row.label, peer, ...values, ratioCell(comparison)];
  });
  return table(["Scenario", "Figure", "Peer", "Ours", "Theirs", "Ratio"], lines, 3);
}

/** The worst first. */
function lossesAmong(all: Comparison[]): Comparison[] {
  return all.filter(({ isLoss }) => isLoss).sort((a, b) => a.lead.middle - b.lead.middle);
}

function renderConditions(results: Results): string[] {
  const entries = Object.entries(results);
  const kinds = [...new Set(entries.map(([, { conditions }]) => conditions))];
  return kinds.map((kind) => {
    const names = entries.filter(([, { conditions }]) => conditions === kind);
    const which = kinds.length > 1 ? `: ${names.map(([name]) => `\`${name}\``).join(", ")}` : "";
    return `Measured ${kind}${which}.`;
  });
}

function renderStolen(results: Results): string[] {
  const robbed = Object.entries(results)
    .filter(([, { stolenPercent }]) => stolenPercent >= NOTABLE_STOLEN_PERCENT)
    .map(([name, { stolenPercent }]) => `${formatNumber(stolenPercent)}% in \`${name}\``);
  return robbed.length > 0 ? [`The hypervisor withheld CPU time: ${robbed.join(", ")}.`] : [];
}

export function renderResults(results: Results, chartPath: string): string {
  const losses = lossesAmong(sheetsOf(results).flatMap(comparisonsOf));
  return [
    ...renderConditions(results),
    ...renderStolen(results),
    `![Every timed ratio, with its spread](${chartPath})`,
    "### Where it loses",
    losses.length > 0 ? comparisonTable(losses) : "In none of these comparisons.",
    ...sheetsOf(results).map(renderSheet),
  ].join("\n\n");
}

/** The headline figures, and then the worst losses, one for each kind of figure. */
export function renderHeadline(results: Results): string {
  const all = sheetsOf(results).flatMap(comparisonsOf);
  const losses = lossesAmong(all);
  const worst = losses
    .filter(({ row }, at) => losses.findIndex((other) => other.row.label === row.label) === at)
    .slice(0, README_LOSSES);
  const shown = new Set([...all.filter(({ row }) => row.isHeadline), ...worst]);
  const score = `It loses ${losses.length} of all ${all.length} comparisons`;
  const ending = losses.length > 0 ? ". The worst are in this table, where losses are bold." : ".";
  return [comparisonTable([...shown]), score + ending, ...renderConditions(results)].join("\n\n");
}

/** Draws each timed comparison as a dot with its spread, on one logarithmic scale. */

import { comparisonsOf, type Comparison } from "./ratio";
import type { SavedSheet } from "./sheet";

const MARGIN = 20;
const AXIS_HEIGHT = 56;
const ROW_HEIGHT = 18;
const PEER_X = 350;
const PLOT_X = 450;
const DOUBLING_WIDTH = 64;
/** The scale runs this many doublings each way. What lies beyond is drawn at its end. */
const DOUBLINGS = 3;
const WIDTH = PLOT_X + 2 * DOUBLINGS * DOUBLING_WIDTH + MARGIN;

/** The chart brings its own background, so it stays legible if page and browser themes differ. */
const STYLE = `
  text { font: 13px system-ui, "Segoe UI", Helvetica, Arial, sans-serif; fill: #1f2328 }
  .card { fill: #ffffff; stroke: #d1d9e0 }
  .heading { font-weight: 600 }
  .hint { font-size: 11px; font-weight: 400; fill: #59636e }
  .grid { stroke: #d1d9e0 }
  .even { stroke: #59636e }
  .ahead { fill: #0969da; stroke: #0969da }
  .behind { fill: #bc4c00; stroke: #bc4c00 }
  .tied { fill: #8c959f; stroke: #8c959f }
  @media (prefers-color-scheme: dark) {
    text { fill: #f0f6fc }
    .card { fill: #0d1117; stroke: #3d444d }
    .hint { fill: #9198a1 }
    .grid { stroke: #3d444d }
    .ahead { fill: #4493f8; stroke: #4493f8 }
    .behind { fill: #f0883e; stroke: #f0883e }
  }`;

function escape(text: string): string {
  return text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function xOf(lead: number): number {
  const doublings = Math.max(-DOUBLINGS, Math.min(DOUBLINGS, Math.log2(lead)));
  return Math.round(PLOT_X + (DOUBLINGS + doublings) * DOUBLING_WIDTH);
}

function renderComparison({ row, peer, lead, isLoss }: Comparison): string {
  const kind = isLoss ? "behind" : lead.low > 1 ? "ahead" : "tied";
  return (
    `<text x="${MARGIN + 12}" y="4">${escape(row.label)}</text>` +
    `<text class="hint" x="${PEER_X}" y="4">${escape(peer)}</text>` +
    `<path class="${kind}" stroke-width="2" d="M${xOf(lead.low)} 0H${xOf(lead.high)}"/>` +
    `<circle class="${kind}" cx="${xOf(lead.middle)}" r="3.5"/>`
  );
}

function renderAxis(height: number): string[] {
  const ticks = Array.from({ length: 2 * DOUBLINGS + 1 }, (_, index) => index - DOUBLINGS);
  const label = (lead: number, y: number, text: string) =>
    `<text class="hint" x="${xOf(lead)}" y="${y}" text-anchor="middle">${text}</text>`;
  return [
    label(2 ** (-DOUBLINGS / 2), MARGIN + 4, "the peer is better"),
    label(2 ** (DOUBLINGS / 2), MARGIN + 4, "dashcached is better"),
    ...ticks.map(
      (tick) =>
        label(2 ** tick, MARGIN + 22, `${2 ** Math.abs(tick)}×`) +
        `<path class="${tick === 0 ? "even" : "grid"}" ` +
        `d="M${xOf(2 ** tick)} ${AXIS_HEIGHT - 8}V${height - MARGIN}"/>`,
    ),
  ];
}

export function renderChart(sheets: SavedSheet[]): string {
  const rows = sheets.flatMap((sheet) => {
    const timed = comparisonsOf(sheet).filter(({ rounds }) => rounds > 1);
    const heading = `<text class="heading" x="${MARGIN}" y="4">${escape(sheet.title)}</text>`;
    return timed.length > 0 ? [heading, ...timed.map(renderComparison)] : [];
  });
  const height = AXIS_HEIGHT + rows.length * ROW_HEIGHT + MARGIN;
  const size = `width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} role="img">`,
    "<title>Every timed ratio, with its spread</title>",
    `<style>${STYLE}\n</style>`,
    `<rect class="card" x="0.5" y="0.5" width="${WIDTH - 1}" height="${height - 1}" rx="8"/>`,
    ...renderAxis(height),
    ...rows.map(
      (row, at) => `<g transform="translate(0 ${AXIS_HEIGHT + at * ROW_HEIGHT})">${row}</g>`,
    ),
    "</svg>\n",
  ].join("\n");
}

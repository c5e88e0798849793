/** Draws a table as panels of horizontal bars, each on its own scale from zero. */

import { columnsInUse, formatFigure, type Column, type Table } from "./table";

const PANELS_ACROSS = 2;
const MARGIN = 20;
const TITLE_HEIGHT = 36;
const HEADING_HEIGHT = 28;
const ROW_HEIGHT = 24;
const BAR_HEIGHT = 16;
const BAR_WIDTH = 220;
const FIGURE_WIDTH = 84;
/** Generous for a 13 px sans-serif face, since the viewer chooses the font. */
const CHARACTER_WIDTH = 7.2;

/** The chart brings its own background, so it stays legible if page and browser themes differ. */
const STYLE = `
  text { font: 13px system-ui, "Segoe UI", Helvetica, Arial, sans-serif; fill: #1f2328 }
  .card { fill: #ffffff; stroke: #d1d9e0 }
  .title { font-size: 16px; font-weight: 600 }
  .heading { font-weight: 600 }
  .hint { font-size: 11px; font-weight: 400; fill: #59636e }
  .ours { fill: #0969da }
  .peer { fill: #8c959f }
  @media (prefers-color-scheme: dark) {
    text { fill: #f0f6fc }
    .card { fill: #0d1117; stroke: #3d444d }
    .hint { fill: #9198a1 }
    .ours { fill: #4493f8 }
    .peer { fill: #6e7681 }
  }`;

function escape(text: string): string {
  return text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function panelsOf(table: Table): [string, Column][] {
  return columnsInUse(table).filter(([, column]) => column.chart);
}

/** Unset for a table with nothing to draw. */
export function chartFile(table: Table): string | undefined {
  return panelsOf(table).length > 0 ? `${table.id}.svg` : undefined;
}

function rowTop(index: number): number {
  return HEADING_HEIGHT + index * ROW_HEIGHT;
}

function baseline(index: number): number {
  return rowTop(index) + BAR_HEIGHT - 3;
}

function renderNames({ rows }: Table): string[] {
  return rows.map(
    ({ name }, index) =>
      `<text x="-10" y="${baseline(index)}" text-anchor="end">${escape(name)}</text>`,
  );
}

function renderBars({ rows }: Table, id: string, column: Column): string[] {
  const largest = Math.max(Number.MIN_VALUE, ...rows.map((row) => row.figures[id] ?? 0));
  const hint = `<tspan class="hint" dx="8">${column.chart}</tspan>`;
  const bars = rows.flatMap(({ figures, isOurs }, index) => {
    const width = Math.round((BAR_WIDTH * Math.max(0, figures[id] ?? 0)) / largest);
    const box = `y="${rowTop(index)}" width="${width}" height="${BAR_HEIGHT}"`;
    return [
      `<rect class="${isOurs ? "ours" : "peer"}" ${box} rx="2"/>`,
      `<text x="${width + 6}" y="${baseline(index)}">${formatFigure(figures[id], column)}</text>`,
    ];
  });
  return [`<text class="heading" y="16">${escape(column.heading)}${hint}</text>`, ...bars];
}

export function renderChart(table: Table): string {
  const panels = panelsOf(table);
  const longestName = Math.max(...table.rows.map((row) => row.name.length));
  const left = MARGIN + Math.ceil(longestName * CHARACTER_WIDTH) + 10;
  const panelWidth = BAR_WIDTH + FIGURE_WIDTH;
  const panelHeight = rowTop(table.rows.length) + 12;
  const width = left + PANELS_ACROSS * panelWidth;
  const height = MARGIN + TITLE_HEIGHT + Math.ceil(panels.length / PANELS_ACROSS) * panelHeight;
  const groups = panels.flatMap(([id, column], index) => {
    const across = index % PANELS_ACROSS;
    const top = MARGIN + TITLE_HEIGHT - 8 + Math.floor(index / PANELS_ACROSS) * panelHeight;
    return [
      `<g transform="translate(${left + across * panelWidth} ${top})">`,
      ...(across === 0 ? renderNames(table) : []),
      ...renderBars(table, id, column),
      "</g>",
    ];
  });
  const size = `width="${width}" height="${height}" viewBox="0 0 ${width} ${height}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} role="img">`,
    `<title>${escape(table.title)}</title>`,
    `<style>${STYLE}\n</style>`,
    `<rect class="card" x="0.5" y="0.5" width="${width - 1}" height="${height - 1}" rx="8"/>`,
    `<text class="title" x="${MARGIN}" y="${MARGIN + 12}">${escape(table.title)}</text>`,
    ...groups,
    "</svg>\n",
  ].join("\n");
}

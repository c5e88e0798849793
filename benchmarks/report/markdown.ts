import { chartFile } from "./chart";
import type { Results } from "./results";
import { columnsInUse, formatFigure, type Table } from "./table";

/** Padded, so that it reads in a terminal too. */
export function renderTable(table: Table): string {
  const names = ["", ...table.rows.map((row) => row.name.replaceAll("|", "\\|"))];
  const nameWidth = Math.max(3, ...names.map((name) => name.length));
  const lines = names.map((name) => [name.padEnd(nameWidth)]);
  const rule = ["-".repeat(nameWidth)];
  for (const [id, column] of columnsInUse(table)) {
    const cells = [column.heading, ...table.rows.map((r) => formatFigure(r.figures[id], column))];
    const width = Math.max(3, ...cells.map((cell) => cell.length));
    cells.forEach((cell, line) => lines[line].push(cell.padStart(width)));
    rule.push(":".padStart(width, "-"));
  }
  return lines
    .toSpliced(1, 0, rule)
    .map((cells) => `| ${cells.join(" | ")} |`)
    .join("\n");
}

/** `chartPrefix` leads from the page to the folder of charts. */
export function renderResults(results: Results, chartPrefix: string): string {
  const blocks: string[] = [];
  for (const conditions of new Set(Object.values(results).map((result) => result.conditions))) {
    const names = Object.keys(results).filter((name) => results[name].conditions === conditions);
    blocks.push(`Measured ${conditions}: ${names.map((name) => `\`${name}\``).join(", ")}.`);
  }
  for (const table of Object.values(results).flatMap((result) => result.tables)) {
    blocks.push(`### ${table.title}`, table.setup);
    const chart = chartFile(table);
    if (chart) blocks.push(`![Bar chart of the table below](${chartPrefix}${chart})`);
    blocks.push(renderTable(table));
  }
  return blocks.join("\n\n");
}

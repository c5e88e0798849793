import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { format } from "prettier";
import { renderChart } from "./chart";
import { renderHeadline, renderResults } from "./markdown";
import { readResults, RESULTS_FILE, sheetsOf, type Results } from "./results";

const START_MARKER = "<!-- results:start -->";
const END_MARKER = "<!-- results:end -->";
const CHART_FILE = "ratios.svg";

/** Pads the tables, as the linter wants them and as a terminal needs them. */
export const tidy = (markdown: string) => format(markdown, { parser: "markdown" });

/** Merges `fresh` into a folder's JSON and redraws its chart. Scenarios are put in `order`. */
function merge(folder: string, fresh: Results, order: string[]): Results {
  const path = join(folder, RESULTS_FILE);
  const all = { ...readResults(path), ...fresh };
  const merged = Object.fromEntries(
    order.flatMap((name) => (name in all ? [[name, all[name]]] : [])),
  );
  mkdirSync(folder, { recursive: true });
  const rounded = (_: string, value: unknown) =>
    typeof value === "number" ? Number(value.toPrecision(7)) : value;
  // One line for each list of samples.
  const json = JSON.stringify(merged, rounded, 1).replace(/(?<=[\d[],?)\n *(?=[-\d\]])/g, " ");
  writeFileSync(path, `${json}\n`);
  writeFileSync(join(folder, CHART_FILE), renderChart(sheetsOf(merged)));
  return merged;
}

export async function saveResults(folder: string, fresh: Results, order: string[]): Promise<void> {
  const markdown = renderResults(merge(folder, fresh, order), CHART_FILE);
  writeFileSync(join(folder, "results.md"), await tidy(markdown));
}

/** Rewrites the README and docs/benchmarks.md between their markers, and docs/benchmarks/. */
export async function publishResults(root: string, fresh: Results, order: string[]): Promise<void> {
  const merged = merge(join(root, "docs", "benchmarks"), fresh, order);
  await fillIn(
    join(root, "docs", "benchmarks.md"),
    renderResults(merged, `benchmarks/${CHART_FILE}`),
  );
  await fillIn(join(root, "README.md"), renderHeadline(merged));
}

async function fillIn(path: string, markdown: string): Promise<void> {
  const page = readFileSync(path, "utf8");
  const start = page.indexOf(START_MARKER);
  const end = page.indexOf(END_MARKER);
  if (start < 0 || end < start) {
    throw new Error(`${path} needs the line ${START_MARKER} and, after it, ${END_MARKER}.`);
  }
  const head = page.slice(0, start + START_MARKER.length);
  writeFileSync(path, `${head}\n\n${await tidy(markdown)}\n${page.slice(end)}`);
}

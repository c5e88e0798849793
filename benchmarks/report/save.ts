import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { chartFile, renderChart } from "./chart";
import { renderResults } from "./markdown";
import { readResults, RESULTS_FILE, type Results } from "./results";

const START_MARKER = "<!-- results:start -->";
const END_MARKER = "<!-- results:end -->";

/** Merges `fresh` into a folder's JSON and redraws its charts. Workloads are put in `order`. */
function merge(folder: string, fresh: Results, order: string[]): Results {
  const path = join(folder, RESULTS_FILE);
  const earlier = readResults(path);
  const entries = Object.entries({ ...earlier, ...fresh });
  const merged = Object.fromEntries(
    entries.sort(([a], [b]) => order.indexOf(a) - order.indexOf(b)),
  );
  const tablesOf = (results: Results) => Object.values(results).flatMap(({ tables }) => tables);
  mkdirSync(folder, { recursive: true });
  writeFileSync(path, `${JSON.stringify(merged, null, 2)}\n`);
  for (const file of tablesOf(earlier).map(chartFile)) {
    if (file) rmSync(join(folder, file), { force: true });
  }
  for (const table of tablesOf(merged)) {
    const file = chartFile(table);
    if (file) writeFileSync(join(folder, file), renderChart(table));
  }
  return merged;
}

export function saveResults(folder: string, fresh: Results, order: string[]): void {
  const merged = merge(folder, fresh, order);
  writeFileSync(join(folder, "results.md"), `${renderResults(merged, "")}\n`);
}

/** Rewrites a page between its markers. Its JSON and charts go in a folder of the same name. */
export function publishResults(pagePath: string, fresh: Results, order: string[]): void {
  const page = readFileSync(pagePath, "utf8");
  const start = page.indexOf(START_MARKER);
  const end = page.indexOf(END_MARKER);
  if (start < 0 || end < start) {
    throw new Error(`${pagePath} needs the line ${START_MARKER} and, after it, ${END_MARKER}.`);
  }
  const folder = pagePath.replace(/\.md$/, "");
  const figures = renderResults(merge(folder, fresh, order), `${basename(folder)}/`);
  const head = page.slice(0, start + START_MARKER.length);
  writeFileSync(pagePath, `${head}\n\n${figures}\n\n${page.slice(end)}`);
}

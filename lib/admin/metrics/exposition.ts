/** Prometheus's text format, version 0.0.4. */

export const CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8";

export interface Sample {
  value: number;
  labels?: Record<string, string>;
  /** `_bucket`, `_sum` or `_count`, in a histogram. */
  suffix?: string;
}

export interface Metric {
  name: string;
  type: "counter" | "gauge" | "histogram";
  help: string;
  samples: Sample[];
}

const ofType =
  (type: Metric["type"]) =>
  (name: string, help: string, value: number | Sample[]): Metric => ({
    name,
    type,
    help,
    samples: typeof value === "number" ? [{ value }] : value,
  });

export const counter = ofType("counter");
export const gauge = ofType("gauge");
export const histogram = ofType("histogram");

/** One sample for each value of one label. */
export const byLabel = (label: string, values: Record<string, number>): Sample[] =>
  Object.entries(values).map(([name, value]) => ({ value, labels: { [label]: name } }));

export function expose(metrics: Metric[]): string {
  const lines = metrics.flatMap(({ name, type, help, samples }) => [
    `# HELP ${name} ${help}`,
    `# TYPE ${name} ${type}`,
    ...samples.map(
      ({ suffix = "", labels, value }) => `${name}${suffix}${labelSet(labels)} ${value}`,
    ),
  ]);
  return `${lines.join("\n")}\n`;
}

function labelSet(labels: Sample["labels"]): string {
  if (labels === undefined) return "";
  const pairs = Object.entries(labels).map(
    ([name, value]) => `${name}="${value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`,
  );
  return `{${pairs.join(",")}}`;
}

/** Numbers as a person reads them at a glance, and graphs of one line. */

function scaled(value: number, step: number, units: string[]): string {
  let rest = value;
  let unit = 0;
  for (; rest >= 999.5 && unit < units.length - 1; unit++) rest /= step;
  return `${rest.toFixed(unit > 0 && rest < 99.95 ? 1 : 0)}${units[unit]}`;
}

export const count = (value: number) => scaled(value, 1000, ["", "k", "M", "G", "T"]);

export const size = (bytes: number) => scaled(bytes, 1024, [" B", " KiB", " MiB", " GiB", " TiB"]);

export const percent = (share: number) =>
  Number.isFinite(share) ? `${(100 * share).toFixed(1)}%` : "-";

export const latency = (us: number) =>
  us === Infinity ? "> 8 s" : Number.isNaN(us) ? "-" : scaled(us, 1000, [" µs", " ms", " s"]);

export function duration(seconds: number): string {
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 24) return `${Math.floor(hours / 24)}d ${hours % 24}h`;
  return hours > 0 ? `${hours}h ${minutes % 60}m` : `${minutes}m ${seconds % 60}s`;
}

const LEVELS = "▁▂▃▄▅▆▇█";

/** The newest values, at the right. Only nothing is blank, so that a trickle still shows. */
export function sparkline(values: number[], width: number, fullScale?: number): string {
  if (width <= 0) return "";
  const shown = values.slice(-width).map((value) => value || 0);
  const top = fullScale ?? Math.max(...shown.filter(Number.isFinite));
  const level = (value: number) => Math.ceil(Math.min(1, value / top || 1) * LEVELS.length) - 1;
  return shown
    .map((value) => (value > 0 ? LEVELS[level(value)] : " "))
    .join("")
    .padStart(width);
}

export function bar(share: number, width: number, rest = "░"): string {
  if (width <= 0) return "";
  const filled = Math.round(Math.min(1, share || 0) * width);
  return "█".repeat(filled) + rest.repeat(width - filled);
}

import { secondsSince } from "./units";

const startMs = performance.now();
const CLEAR_LINE = process.stderr.isTTY ? "\r\x1b[K" : "";

function stamped(text: string): string {
  const seconds = Math.floor(secondsSince(startMs));
  return `[${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}] ${text}`;
}

/** A line that stays. */
export function log(text: string): void {
  process.stderr.write(`${CLEAR_LINE}${stamped(text)}\n`);
}

const PIPED_STATUS_SECONDS = 20;
let lastStatusMs = startMs;

/** A line that the next one replaces. A pipe gets one now and then. */
export function status(text: string): void {
  if (process.stderr.isTTY) {
    process.stderr.write(CLEAR_LINE + stamped(text).slice(0, process.stderr.columns - 1));
  } else if (secondsSince(lastStatusMs) >= PIPED_STATUS_SECONDS) {
    lastStatusMs = performance.now();
    log(text);
  }
}

import { writeSync } from "node:fs";
import { ExitCode, OperatorError } from "../base/operator-error";

const STDERR = 2;

/** Writes one line to stderr. Control characters are escaped, so no text can forge another. */
export function log(line: string): void {
  const escaped = line.replace(
    /\p{Cc}/gu,
    (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`,
  );
  try {
    writeSync(STDERR, `${escaped}\n`);
  } catch {
    // A closed pipe or a full disk costs the line; it must not cost the cache.
  }
}

export interface Failure {
  lines: string[];
  exitCode: number;
}

/** An operator's fault is one line. Anything else is ours, and its stack belongs in the report. */
export function describeFailure(error: unknown): Failure {
  if (error instanceof OperatorError)
    return { lines: [`dashcached: ${error.message}`], exitCode: error.exitCode };
  const text = error instanceof Error ? (error.stack ?? error.message) : String(error);
  return { lines: `dashcached: stopped by a bug. ${text}`.split("\n"), exitCode: ExitCode.FAILURE };
}

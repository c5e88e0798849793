import { fstatSync, writeSync } from "node:fs";
import { hexEscape } from "../base/escape";
import { ExitCode, OperatorError } from "../base/operator-error";
import type { LogFormat } from "../server/config";

const STDERR = 2;

/** Control characters are escaped in each, so no text can forge another line. */
const FORMATS: Record<LogFormat, (line: string) => string> = {
  bare: (line) => line.replace(/\p{Cc}/gu, hexEscape),
  text: (line) => `${new Date().toISOString()} ${FORMATS.bare(line)}`,
  json: (line) =>
    JSON.stringify({
      time: new Date().toISOString(),
      level: levelOf(line),
      message: FORMATS.bare(line),
    }),
};

/** Each kind of line has its own opening words. */
const LEVELS: [RegExp, string][] = [
  [/^(dashcached:|Cannot) /, "error"],
  [/^(Warning:|Ignoring|To fit|Keeping the old) /, "warning"],
  [/^<\d/, "debug"],
];

const levelOf = (line: string) => LEVELS.find(([opening]) => opening.test(line))?.[1] ?? "info";

/** The program's stderr. */
export class Log {
  isServing = false;
  private format: LogFormat = "bare";

  /** Without a choice, lines have their time, unless the journal will add it. */
  choose(format: LogFormat | undefined): void {
    this.format = format ?? (goesToJournal() ? "bare" : "text");
  }

  readonly write = (line: string): void => emit(this.format, line);

  failure(error: unknown): Failure {
    const failure = describeFailure(error);
    this.writeFailure(failure);
    return failure;
  }

  /** A start that fails is a command's error, which reads best with no time before it. */
  writeFailure({ lines }: Failure): void {
    const format = this.format === "text" && !this.isServing ? "bare" : this.format;
    for (const line of lines) emit(format, line);
  }
}

function emit(format: LogFormat, line: string): void {
  try {
    writeSync(STDERR, `${FORMATS[format](line)}\n`);
  } catch {
    // A closed pipe or a full disk costs the line; it must not cost the cache.
  }
}

/** systemd names its socket in JOURNAL_STREAM, which a child with another stderr inherits too. */
function goesToJournal(): boolean {
  const { dev, ino } = fstatSync(STDERR);
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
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

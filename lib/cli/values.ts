/** Readers of a flag's text. Each throws a BadValue, which the caller words into a whole line. */

import { resolve } from "node:path";
import { ExitCode } from "../base/operator-error";
import { formatBytes } from "../base/format-bytes";

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;

const UNIT_LETTERS = "bkmgtp";
const SIZE = /^(\d+(?:\.\d+)?|\.\d+) ?(?:(b)|([kmgtp])(?:i?b?))?$/i;
const PERIOD_SECONDS: [RegExp, number][] = [
  [/^(s|sec|second)$/, 1],
  [/^(min|minute)$/, 60],
  [/^(h|hr|hour)$/, 3600],
  [/^(d|day)$/, 86_400],
];
/** A lower rate is surely a size without its unit. */
const RATE_MIN_BYTES = KIB;

/** Its message says what to give instead, or why nothing will do. */
export class BadValue extends Error {
  constructor(
    message: string,
    readonly exitCode: number = ExitCode.FAILURE,
  ) {
    super(message);
  }
}

/** `512m`, `20G`, `1.5GiB`. Every unit is a power of 1024, as in Memcached and Dragonfly. */
export function readSize(text: string, bareUnitBytes = 1): number {
  const match = SIZE.exec(text.trim());
  if (!match) throw new BadValue("that is not a size. Write it as 512m, 20G or 1.5GiB.");
  const letter: string | undefined = match[2] ?? match[3];
  const unitBytes = letter ? KIB ** UNIT_LETTERS.indexOf(letter.toLowerCase()) : bareUnitBytes;
  return Math.floor(Number(match[1]) * unitBytes);
}

export function readSizeBetween(
  text: string,
  minBytes: number,
  maxBytes: number,
  exitCode?: number,
): number {
  const bytes = readSize(text);
  if (bytes >= minBytes && bytes <= maxBytes) return bytes;
  const range = `${formatBytes(minBytes)} to ${formatBytes(maxBytes)}`;
  throw new BadValue(`give a size from ${range}.`, exitCode);
}

/** `20m/s`, `2t/day`, `1.5 TB/d`. Gives bytes per second. */
export function readRate(text: string): number {
  const [size, period = "", ...rest] = text.toLowerCase().split("/");
  const seconds = PERIOD_SECONDS.find(([names]) => names.test(period.trim()))?.[1];
  if (seconds === undefined || rest.length > 0 || !SIZE.test(size.trim())) {
    throw new BadValue("write a size for each s, min, hour or day, such as 20m/s or 2t/day.");
  }
  const bytesPerSecond = readSize(size) / seconds;
  if (bytesPerSecond >= RATE_MIN_BYTES) return bytesPerSecond;
  throw new BadValue("that is under 1k/s. Give a size with its unit, or none for no limit.");
}

/** `20` or `20ms`. */
export function readMilliseconds(text: string): number {
  if (/^\+?\d{1,9} ?(ms)?$/i.test(text.trim())) return parseInt(text);
  throw new BadValue("give a whole number of milliseconds, or none for no limit.");
}

/** For a limit: `none` is Infinity, so that a command line can lift what a config file sets. */
export function orNone(read: (text: string) => number): (text: string) => number {
  return (text) => (text.trim().toLowerCase() === "none" ? Infinity : read(text));
}

export function readInteger(text: string, min: number, max = 2 ** 31 - 1): number {
  const value = /^[+-]?\d+$/.test(text.trim()) ? Number(text) : NaN;
  if (value >= min && value <= max) return value;
  throw new BadValue(`give a whole number from ${min} to ${max}.`);
}

/** As in Memcached, -1 is any free port and 0 is none. */
export function readPort(text: string): number {
  return readInteger(text, -1, 65535);
}

export function readShare(text: string): number {
  const value = /^(\d+\.?\d*|\.\d+)$/.test(text.trim()) ? Number(text) : NaN;
  if (value <= 1) return value;
  throw new BadValue("give a share from 0 to 1, such as 0.5.");
}

export function readBoolean(text: string): boolean {
  if (/^(true|t|yes|y|on|1)$/i.test(text)) return true;
  if (/^(false|f|no|n|off|0)$/i.test(text)) return false;
  throw new BadValue("give true or false.");
}

export function readChoice<const Choice extends string>(
  text: string,
  choices: readonly Choice[],
  exitCode?: number,
): Choice {
  const choice = choices.find((candidate) => candidate === text.toLowerCase());
  if (choice !== undefined) return choice;
  throw new BadValue(`give one of ${choices.join(", ")}.`, exitCode);
}

/** Absolute, because a daemon leaves its working directory. */
export function readPath(text: string): string {
  if (text === "") throw new BadValue("the path is empty. Name a file.");
  if (text.endsWith("/")) throw new BadValue(`that is a folder. Name a file in it: ${text}cache.`);
  return resolve(text);
}

/** The one reader of files that people type, however their editor saved them. */

import { closeSync, openSync, readSync } from "node:fs";
import { OperatorError } from "./operator-error";

export interface TextLine {
  /** From 1, as an editor counts. */
  number: number;
  text: string;
}

const MAX_FILE_BYTES = 1024 * 1024;
const LINE_END = /\r\n|\r|\n/;
/** Decoders put U+FFFD where the bytes make no character. */
const UNDECODABLE = /\ufffd/;
const CONTROL_BUT_TAB = /[^\P{Cc}\t]/u;
/** Byte-order marks survive in the middle of joined files, and zero-width spaces in pasted text. */
const BLANK_ENDS = /^[\s\u200b]+|(?<![\s\u200b])[\s\u200b]+$/g;

const CURES: Record<string, string> = {
  ENOENT: "there is no such file. Check the path.",
  ENOTDIR: "there is no such file. Check the path.",
  EACCES: "permission denied. Let the server's user read it.",
  EISDIR: "it is a directory. Name a file.",
};

/**
 * The lines, trimmed, but for blank ones and `#` comments, which may be in any encoding.
 * `what` names the file in errors, as in "password file".
 */
export function readTextLines(path: string, what: string): TextLine[] {
  const lines = decode(readBounded(path, what))
    .split(LINE_END)
    .map((text, index) => ({ number: index + 1, text: text.replace(BLANK_ENDS, "") }))
    .filter(({ text }) => text !== "" && !text.startsWith("#"));
  for (const line of lines) {
    if (UNDECODABLE.test(line.text)) {
      throw lineError(path, what, line, "it is not UTF-8 or UTF-16. Save the file as UTF-8.");
    }
    if (CONTROL_BUT_TAB.test(line.text)) {
      throw lineError(path, what, line, "it holds a control character. Save it as plain UTF-8.");
    }
  }
  return lines;
}

/** Names the line but does not quote it, since it may hold a password. */
export function lineError(
  path: string,
  what: string,
  line: TextLine,
  problem: string,
  exitCode?: number,
): OperatorError {
  return new OperatorError(`Line ${line.number} of the ${what} ${path}: ${problem}`, exitCode);
}

/** Reads to the end rather than by size, so that a pipe works and a device cannot fill memory. */
function readBounded(path: string, what: string): Buffer {
  const bytes = Buffer.allocUnsafe(MAX_FILE_BYTES + 1);
  let length = 0;
  let fd: number | undefined;
  try {
    fd = openSync(path, "r");
    for (let count = -1; count !== 0 && length < bytes.length; length += count) {
      count = readSync(fd, bytes, length, bytes.length - length, null);
    }
  } catch (error) {
    const { code = "", message } = error as NodeJS.ErrnoException;
    throw new OperatorError(`Cannot read the ${what} ${path}: ${CURES[code] ?? message}`);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  if (length > MAX_FILE_BYTES) {
    throw new OperatorError(`The ${what} ${path} is over 1 MiB. Check that it is the right file.`);
  }
  return bytes.subarray(0, length);
}

/** UTF-16 shows by its byte-order mark or, without one, by the zero half of its first letter. */
function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  const isBigEndian = (first === 0xfe && second === 0xff) || first === 0;
  const isLittleEndian = (first === 0xff && second === 0xfe) || second === 0;
  if (!isBigEndian && !isLittleEndian) return bytes.toString("utf8");
  const units = bytes.subarray(0, bytes.length - (bytes.length % 2));
  const text = (isBigEndian ? units.swap16() : units).toString("utf16le");
  return units.length === bytes.length ? text : `${text}\ufffd`;
}

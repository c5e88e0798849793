/** Debian's memcached.conf: flags as a shell would split them, comments, and `logfile PATH`. */

import { OperatorError } from "../base/operator-error";
import { lineError, readTextLines } from "../base/text-file";
import { applyWords, endsInBareFlag } from "./parse";
import { applySwitch, sets, type Settings } from "./settings";
import { readPath } from "./values";

const WHAT = "config file";
const LOGFILE = { usage: "logfile", apply: sets("logFile", readPath) };
/** Quoted text, an escaped character, a comment, blanks, or any one character. */
const PIECE = /"([^"]*)"|'([^']*)'|\\(.)|(#.*|\s+)|(.)/gs;

/** A line that begins a setting of its own, and so is nobody's value. -1 is a value. */
const BEGINS_SETTING = /^(-[^\d]|logfile(\s|$))/;

/** `asMemcached` is what the command line said. */
export function readConfigFile(path: string, asMemcached?: boolean): Settings {
  const settings: Settings = { asMemcached };
  const lines = readTextLines(path, WHAT);
  for (let at = 0; at < lines.length; at++) {
    try {
      const words = splitWords(lines[at].text);
      // Debian's scripts join all the lines, so a value may stand on the one after its flag.
      while (
        at + 1 < lines.length &&
        !BEGINS_SETTING.test(lines[at + 1].text) &&
        lacksValue(words)
      ) {
        words.push(...splitWords(lines[++at].text));
      }
      applyLine(settings, words);
    } catch (error) {
      if (!(error instanceof OperatorError)) throw error;
      throw lineError(path, WHAT, lines[at], error.message, error.exitCode);
    }
  }
  // Debian's file has -d, which its own start-up scripts drop: under systemd it would be fatal.
  delete settings.daemon;
  delete settings.action;
  return settings;
}

function lacksValue(words: string[]): boolean {
  return words[0] === LOGFILE.usage ? words.length === 1 : endsInBareFlag(words);
}

function applyLine(settings: Settings, words: string[]): void {
  if (words.length === 0) return;
  if (words[0] === LOGFILE.usage) {
    applySwitch(LOGFILE, settings, words.slice(1).join(" "), words.join(" "));
  } else if (words[0].startsWith("-")) {
    applyWords(settings, words);
  } else {
    throw new OperatorError(
      "It is not a flag. Begin it with a plain hyphen, as in -m 64, or with # for a comment.",
    );
  }
  if (settings.configFile !== undefined) {
    throw new OperatorError("One config file cannot name another. Copy its lines in.");
  }
}

function splitWords(text: string): string[] {
  const words: string[] = [];
  let isInWord = false;
  for (const [, doubleQuoted, singleQuoted, escaped, gap, plain] of text.matchAll(PIECE)) {
    if (plain === '"' || plain === "'") {
      throw new OperatorError(`The quote ${plain} is not closed. Close it, or write \\${plain}.`);
    }
    if (gap === undefined) {
      const piece = doubleQuoted ?? singleQuoted ?? escaped ?? plain;
      words.push(isInWord ? `${words.pop()}${piece}` : piece);
    }
    isInWord = gap === undefined;
  }
  return words;
}

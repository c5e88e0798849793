/** The one alphabet of flags that all meta commands share. */

import { mapBlock } from "../../io/block";
import { CodeList, type Command, ExpiryStep, Option } from "../../shard/command";
import { KeyLimit } from "../../table/key";
import { Ascii } from "../text/ascii";
import { BAD_FORMAT, clientError } from "../text/errors";
import type { Line } from "../text/line";
import { decodeBase64 } from "./base64";
import { RETURNED_LETTERS, Returned } from "./returned";

const INVALID_FLAG = clientError("invalid flag");
const DUPLICATE_FLAG = clientError("duplicate flag");
const BAD_TOKEN = clientError("bad token in command line format");
const BAD_DELTA = clientError("invalid numeric delta value");
const BAD_INITIAL = clientError("invalid numeric initial value");
export const BAD_KEY = clientError("error decoding key");

/** The flags that are followed by a token, or that need more than an option set. */
const enum Letter {
  BASE64 = 0x62, // b
  COMPARE_CAS = 0x43, // C
  DELTA = 0x44, // D
  NEW_CAS = 0x45, // E
  CLIENT_FLAGS = 0x46, // F
  INITIAL = 0x4a, // J
  MODE = 0x4d, // M
  VIVIFY = 0x4e, // N
  OPAQUE = 0x4f, // O
  RECACHE = 0x52, // R
  TOUCH = 0x54, // T
}

const UNKNOWN = -1;

function tableOf(entries: Record<string, number>, otherwise: number): Int32Array {
  const table = new Int32Array(256).fill(otherwise);
  for (const [letter, entry] of Object.entries(entries)) table[letter.charCodeAt(0)] = entry;
  return table;
}

const OPTION_OF = tableOf(
  {
    ...Object.fromEntries([..."cfkOstDFJMPL"].map((letter) => [letter, Option.NONE])),
    b: Option.BASE64_KEY,
    h: Option.RETURN_USE,
    l: Option.RETURN_USE,
    q: Option.QUIET,
    u: Option.NO_BUMP,
    v: Option.RETURN_VALUE,
    x: Option.KEEP_KEY,
    C: Option.COMPARE_CAS,
    E: Option.SET_CAS,
    I: Option.INVALIDATE,
    N: Option.VIVIFY,
    R: Option.RECACHE,
    T: Option.TOUCH,
  },
  UNKNOWN,
);
const STEP_OF = tableOf(
  { T: ExpiryStep.TOUCH, N: ExpiryStep.VIVIFY, R: ExpiryStep.RECACHE, t: ExpiryStep.REPORT },
  0,
);
const RETURNED_OF = tableOf(
  Object.fromEntries([...RETURNED_LETTERS].map((letter, code) => [letter, code])),
  0,
);

/** Sets of Returned codes: what each command can say about an item. */
export const enum Returnable {
  DELETE = (1 << Returned.KEY) | (1 << Returned.OPAQUE),
  SET = DELETE | (1 << Returned.CAS) | (1 << Returned.SIZE),
  ARITHMETIC = DELETE | (1 << Returned.CAS) | (1 << Returned.TTL),
  GET = ~1,
}

export const NO_MODE = -1;

const decodedKey = mapBlock(KeyLimit.MAX_BYTES);

/** Replaces the command's key with what it spells in base64. */
export function decodeKey(command: Command): boolean {
  const { key } = command;
  const sizeBytes = decodeBase64(decodedKey.view, key.block.view, key.at, key.at + key.sizeBytes);
  key.set(decodedKey, 0, sizeBytes);
  return sizeBytes !== 0;
}

export class FlagParser {
  /** The letter after M, or NO_MODE. */
  mode = NO_MODE;

  /** Applies the words from `first` on to a command that has its key. Returns any error. */
  parse(
    line: Line,
    first: number,
    returnable: Returnable,
    command: Command,
  ): Uint8Array | undefined {
    this.mode = NO_MODE;
    command.clientFlags = 0;
    command.exptime = 0;
    command.delta.set(0, 1);
    command.initial.set(0, 0);
    let seenUpper = 0;
    let seenLower = 0;
    let returnedShift = 0;
    let stepShift = 0;
    let error: Uint8Array | undefined;
    for (let word = first; word < line.count; word++) {
      const letter = line.input.view.getUint8(line.start(word));
      if (OPTION_OF[letter] === UNKNOWN) return INVALID_FLAG;
      // A letter's low five bits tell it from the others of its case, and the sixth is the case.
      const bit = 1 << (letter & 31);
      const isLower = (letter & 32) !== 0;
      if (((isLower ? seenLower : seenUpper) & bit) !== 0) return DUPLICATE_FLAG;
      if (isLower) seenLower |= bit;
      else seenUpper |= bit;

      command.options |= OPTION_OF[letter];
      if ((returnable & (1 << RETURNED_OF[letter])) !== 0) {
        command.format |= RETURNED_OF[letter] << returnedShift;
        returnedShift += CodeList.BITS;
      }
      if (STEP_OF[letter] !== 0) {
        command.expirySteps |= STEP_OF[letter] << stepShift;
        stepShift += CodeList.BITS;
      }
      error = this.parseToken(line, word, letter, command) ?? error;
    }
    return error;
  }

  private parseToken(
    line: Line,
    word: number,
    letter: Letter,
    command: Command,
  ): Uint8Array | undefined {
    const tokenAt = line.start(word) + 1;
    switch (letter) {
      case Letter.TOUCH:
      case Letter.VIVIFY:
      case Letter.RECACHE:
        if (!line.parseExptime(word, 1)) return BAD_TOKEN;
        if (letter === Letter.TOUCH) command.exptime = line.parsed;
        else if (letter === Letter.VIVIFY) command.vivifyExptime = line.parsed;
        else command.recacheExptime = line.parsed;
        return undefined;
      case Letter.CLIENT_FLAGS:
        if (!line.parseClientFlags(word, 1)) return BAD_FORMAT;
        command.clientFlags = line.parsed;
        return undefined;
      case Letter.OPAQUE:
        command.setOpaque(line.input, tokenAt, line.end(word) - tokenAt);
        return undefined;
      case Letter.MODE:
        this.mode = tokenAt < line.end(word) ? line.input.view.getUint8(tokenAt) : Ascii.SPACE;
        return undefined;
      case Letter.COMPARE_CAS:
        return line.parseUint64(word, 1, command.cas) ? undefined : BAD_TOKEN;
      case Letter.NEW_CAS:
        if (!line.parseUint64(word, 1, command.newCas)) return BAD_TOKEN;
        // Token 0 never matches, so E0 asks for a fresh one, as no E does.
        if ((command.newCas.high | command.newCas.low) === 0) command.options &= ~Option.SET_CAS;
        return undefined;
      case Letter.DELTA:
        return line.parseUint64(word, 1, command.delta) ? undefined : BAD_DELTA;
      case Letter.INITIAL:
        return line.parseUint64(word, 1, command.initial) ? undefined : BAD_INITIAL;
      case Letter.BASE64:
        return decodeKey(command) ? undefined : BAD_KEY;
      default:
        return undefined;
    }
  }
}

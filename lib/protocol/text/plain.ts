/**
 * One-pass decoders for the usual spelling of the two commonest commands: single spaces, a
 * printable key, short unsigned numbers and CRLF. Whatever they decline takes the general route.
 */

import type { Block } from "../../io/block";
import { Dialect, Op, Option } from "../../shard/command";
import { KeyLimit } from "../../table/key";
import { type DecoderState, scratchCommand } from "../state";
import { takeValue } from "../values";
import { Ascii, packChars, skipPrintable } from "./ascii";

export const enum Plain {
  /** In place of an offset: the line is not in the usual spelling. */
  DECLINED = -1,
  /** The verb and its space. */
  PREFIX_BYTES = 4,
  /** So that a number fits 31 bits. */
  MAX_DIGITS = 9,
  NOREPLY_BYTES = 8,
}

const NOREPLY_HEAD = packChars(" nor");
const NOREPLY_TAIL = packChars("eply");

/** V8 takes this for a constant, which it does not do with an import. */
const command = scratchCommand;

/** What the last call of `readNumber` found. */
let numberRead = 0;

/** Reads a space and a number, and returns their end. Passes Plain.DECLINED on. */
function readNumber(view: DataView, at: number, end: number): number {
  if (at === Plain.DECLINED || at >= end || view.getUint8(at) !== Ascii.SPACE)
    return Plain.DECLINED;
  const digitsAt = ++at;
  const limit = Math.min(end, at + Plain.MAX_DIGITS);
  let number = 0;
  for (; at < limit; at++) {
    const digit = view.getUint8(at) - Ascii.ZERO;
    if (digit < 0 || digit > 9) break;
    number = number * 10 + digit;
  }
  numberRead = number;
  return at === digitsAt ? Plain.DECLINED : at;
}

/** Reads the key of the line at `start` into the scratch command, and returns its end. */
function readKey(input: Block, start: number, end: number): number {
  const keyAt = start + Plain.PREFIX_BYTES;
  const keyEnd = skipPrintable(input.view, keyAt, Math.min(end, keyAt + KeyLimit.MAX_BYTES));
  command.key.set(input, keyAt, keyEnd - keyAt);
  return keyEnd === keyAt ? Plain.DECLINED : keyEnd;
}

function endsLine(view: DataView, at: number, end: number): boolean {
  return (
    at !== Plain.DECLINED && at + Ascii.CRLF_BYTES <= end && view.getUint16(at, true) === Ascii.CRLF
  );
}

/** `get key` */
export function decodePlainGet(
  state: DecoderState,
  input: Block,
  start: number,
  end: number,
): number {
  const keyEnd = readKey(input, start, end);
  if (!endsLine(input.view, keyEnd, end)) return Plain.DECLINED;
  command.begin(Dialect.TEXT, Op.GET, Option.RETURN_VALUE | Option.END_FOLLOWS);
  state.sink.execute(command);
  return keyEnd + Ascii.CRLF_BYTES;
}

/** `set key flags exptime bytes [noreply]` */
export function decodePlainSet(
  state: DecoderState,
  input: Block,
  start: number,
  end: number,
): number {
  const { view } = input;
  command.begin(Dialect.TEXT, Op.SET, Option.DROP_ON_FAILURE);
  let at = readNumber(view, readKey(input, start, end), end);
  command.clientFlags = numberRead;
  at = readNumber(view, at, end);
  command.exptime = numberRead;
  at = readNumber(view, at, end);
  if (at === Plain.DECLINED) return Plain.DECLINED;
  if (
    at + Plain.NOREPLY_BYTES <= end &&
    view.getInt32(at, true) === NOREPLY_HEAD &&
    view.getInt32(at + 4, true) === NOREPLY_TAIL
  ) {
    command.options |= Option.QUIET;
    at += Plain.NOREPLY_BYTES;
  }
  if (!endsLine(view, at, end)) return Plain.DECLINED;
  return takeValue(state, command, input, start, at + Ascii.CRLF_BYTES, numberRead, end);
}

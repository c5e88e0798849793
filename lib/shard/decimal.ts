/** Numbers as ASCII digits: those in command lines, and counters, which are stored that way. */

import { type Uint64, Word } from "./uint64";

export const enum DecimalLimit {
  /** The digits of 2^64 - 1. */
  MAX_BYTES = 20,
}

const enum Char {
  TAB = 9,
  CARRIAGE_RETURN = 13,
  SPACE = 32,
  PLUS = 43,
  MINUS = 45,
  ZERO = 48,
}

export const enum Sign {
  INVALID,
  /** Zero too, however it was written. */
  POSITIVE,
  NEGATIVE,
}

function isBlank(byte: number): boolean {
  return byte === Char.SPACE || (byte >= Char.TAB && byte <= Char.CARRIAGE_RETURN);
}

/**
 * Reads the magnitude of a number by memcached's rules: blanks and a sign may come before it, and
 * anything after a blank or a NUL is ignored.
 */
export function parseDecimal(view: DataView, at: number, end: number, into: Uint64): Sign {
  while (at < end && isBlank(view.getUint8(at))) at++;
  if (at >= end) return Sign.INVALID;
  const first = view.getUint8(at);
  if (first === Char.PLUS || first === Char.MINUS) at++;

  const digitsAt = at;
  let high = 0;
  let low = 0;
  for (; at < end; at++) {
    const byte = view.getUint8(at);
    const digit = byte - Char.ZERO;
    if (digit < 0 || digit > 9) {
      if (byte === 0 || isBlank(byte)) break;
      return Sign.INVALID;
    }
    low = low * 10 + digit;
    if (low < Word.RANGE && high === 0) continue;
    const carry = Math.floor(low / Word.RANGE);
    low -= carry * Word.RANGE;
    high = high * 10 + carry;
    if (high >= Word.RANGE) return Sign.INVALID;
  }
  if (at === digitsAt) return Sign.INVALID;
  into.set(high | 0, low | 0);
  return first === Char.MINUS && !into.isZero ? Sign.NEGATIVE : Sign.POSITIVE;
}

export function parseUint64(view: DataView, at: number, end: number, into: Uint64): boolean {
  return parseDecimal(view, at, end, into) === Sign.POSITIVE;
}

function writeDigits(view: DataView, at: number, number: number, digits: number): number {
  for (let place = at + digits - 1; place >= at; place--) {
    const rest = (number / 10) | 0;
    view.setUint8(place, Char.ZERO + number - rest * 10);
    number = rest;
  }
  return at + digits;
}

/** Writes a number from 0 to 2^31 - 1. Each of the writers returns the end. */
export function writeCount(view: DataView, at: number, count: number): number {
  let digits = 1;
  for (let rest = count; rest >= 10; rest = (rest / 10) | 0) digits++;
  return writeDigits(view, at, count, digits);
}

/** The halves are signed, as in a Uint64. */
export function writeUint64(view: DataView, at: number, high: number, low: number): number {
  if (high === 0 && low >= 0) return writeCount(view, at, low);
  // Long division by a million keeps every step under 2^53, and so exact.
  const carried = ((high >>> 0) % 1e6) * Word.RANGE + (low >>> 0);
  const carriedMillions = Math.floor(carried / 1e6);
  const millions = Math.floor((high >>> 0) / 1e6) * Word.RANGE + carriedMillions;
  const top = Math.floor(millions / 1e9) | 0;
  const middle = (millions - top * 1e9) | 0;
  if (top === 0) at = writeCount(view, at, middle);
  else at = writeDigits(view, writeCount(view, at, top), middle, 9);
  return writeDigits(view, at, (carried - carriedMillions * 1e6) | 0, 6);
}

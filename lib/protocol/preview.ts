/**
 * Skims commands that are yet to be decoded for their keys, so that the lookups can overlap. It
 * checks nothing and changes nothing: a wrong guess costs only time.
 */

import type { Block } from "../io/block";
import { Header, Magic } from "./binary/packet";
import { Ascii, findLineFeed, packChars, skipPrintable } from "./text/ascii";
import { Verb, recogniseVerb } from "./text/verbs";

export interface KeyListener {
  /** The key may be empty or too long. Returns false when it wants no more. */
  onKey(at: number, sizeBytes: number, isGet: boolean): boolean;
}

const GET_PREFIX = packChars("get ");
const SET_PREFIX = packChars("set ");
const PREFIX_BYTES = 4;

/** Returns how far it got. `isAmidKeys` says that `at` is at a key of a get line. */
export function previewKeys(
  input: Block,
  at: number,
  end: number,
  isAmidKeys: boolean,
  listener: KeyListener,
): number {
  const { view } = input;
  if (isAmidKeys || view.getUint8(at) !== Magic.REQUEST) {
    return previewText(view, at, end, isAmidKeys, listener);
  }
  while (at + Header.SIZE_BYTES <= end) {
    const keyAt = at + Header.SIZE_BYTES + view.getUint8(at + Header.EXTRAS_BYTES);
    const keyBytes = view.getUint16(at + Header.KEY_BYTES);
    if (keyAt + keyBytes > end) break;
    // Of the requests that are nothing but a key, nearly all are gets.
    const isGet = view.getUint32(at + Header.BODY_BYTES) === keyBytes;
    if (!listener.onKey(keyAt, keyBytes, isGet)) return keyAt;
    at = Math.min(end, at + Header.SIZE_BYTES + view.getUint32(at + Header.BODY_BYTES));
  }
  return end;
}

function previewText(
  view: DataView,
  at: number,
  end: number,
  isAmidKeys: boolean,
  listener: KeyListener,
): number {
  let verb = Verb.GET;
  while (at + PREFIX_BYTES < end) {
    if (!isAmidKeys) {
      const prefix = view.getInt32(at, true);
      const isPlain = prefix === GET_PREFIX || prefix === SET_PREFIX;
      const verbEnd = isPlain ? at + PREFIX_BYTES - 1 : skipPrintable(view, at, end);
      if (isPlain) verb = prefix === GET_PREFIX ? Verb.GET : Verb.SET;
      else verb = recogniseVerb(view, at, verbEnd);
      if (verb > Verb.META_DEBUG || verbEnd === end) break;
      at = verbEnd + 1;
    }
    const keyEnd = skipPrintable(view, at, end);
    if (keyEnd === end) break;
    if (!listener.onKey(at, keyEnd - at, verb <= Verb.GETS || verb === Verb.META_GET))
      return keyEnd;
    isAmidKeys = verb <= Verb.GATS && view.getUint8(keyEnd) === Ascii.SPACE;
    at = isAmidKeys ? keyEnd + 1 : skipCommand(view, verb, keyEnd, end);
  }
  return end;
}

/** From the end of a key to the next command, which may be past `end`. */
function skipCommand(view: DataView, verb: Verb, at: number, end: number): number {
  const next = findLineFeed(view, at, end) + 1;
  const isStore = verb >= Verb.SET && verb <= Verb.CAS;
  if (next > end || (!isStore && verb !== Verb.META_SET)) return next;
  // The flags and the expiry come before the value's size.
  if (isStore) at = skipPrintable(view, skipPrintable(view, at + 1, next) + 1, next);
  let valueBytes = 0;
  for (at++; at < next && valueBytes < end - next; at++) {
    const digit = view.getUint8(at) - Ascii.ZERO;
    if (digit < 0 || digit > 9) break;
    valueBytes = valueBytes * 10 + digit;
  }
  return next + valueBytes + Ascii.CRLF_BYTES;
}

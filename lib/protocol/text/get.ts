/** get, gets, gat and gats. A line is checked whole, then given out a key at a time. */

import type { Block } from "../../io/block";
import { Dialect, Op, Option } from "../../shard/command";
import { KeyLimit } from "../../table/key";
import { type DecoderState, Expecting, scratchCommand } from "../state";
import { Ascii, skipSpaces, skipWord } from "./ascii";
import { BAD_EXPTIME, BAD_FORMAT } from "./errors";
import { scratchLine } from "./line";
import { Verb } from "./verbs";

const BAD_KEYS = -1;

/**
 * Returns the end of the last key, or BAD_KEYS if there is none or one is too long. It leaps by the
 * longest key and steps back to a space, so it reads only a few bytes of a line of short keys.
 */
function checkKeys(view: DataView, at: number, textEnd: number): number {
  let end = textEnd;
  while (end > at && view.getUint8(end - 1) === Ascii.SPACE) end--;
  if (end === at) return BAD_KEYS;
  while (end - at > KeyLimit.MAX_BYTES) {
    let spaceAt = at + KeyLimit.MAX_BYTES;
    while (spaceAt >= at && view.getUint8(spaceAt) !== Ascii.SPACE) spaceAt--;
    if (spaceAt < at) return BAD_KEYS;
    at = spaceAt + 1;
  }
  return end;
}

/** `at` is just past the verb, and `next` just past the line. */
export function decodeGetLine(
  state: DecoderState,
  verb: Verb,
  input: Block,
  at: number,
  textEnd: number,
  next: number,
): number {
  const { view } = input;
  let options = Option.RETURN_VALUE;
  if (verb === Verb.GETS || verb === Verb.GATS) options |= Option.RETURN_CAS;
  at = skipSpaces(view, at, textEnd);
  if (verb === Verb.GAT || verb === Verb.GATS) {
    const exptimeEnd = skipWord(view, at, textEnd);
    scratchLine.split(input, at, exptimeEnd);
    at = skipSpaces(view, exptimeEnd, textEnd);
    if (at < textEnd && !scratchLine.parseExptime(0, 0)) {
      state.sink.reply(BAD_EXPTIME);
      return next;
    }
    options |= Option.TOUCH;
    state.getExptime = scratchLine.parsed;
  }

  const keysEnd = checkKeys(view, at, textEnd);
  if (keysEnd === BAD_KEYS) {
    state.sink.reply(BAD_FORMAT);
    return next;
  }
  state.expecting = Expecting.TEXT_KEYS;
  state.getOptions = options;
  state.keysBytes = keysEnd - at;
  state.tailBytes = next - keysEnd;
  return decodeNextKey(state, input, at, next);
}

export function decodeNextKey(
  state: DecoderState,
  input: Block,
  start: number,
  end: number,
): number {
  const keysEnd = start + state.keysBytes;
  const lineEnd = keysEnd + state.tailBytes;
  if (lineEnd > end) return state.waitFor(start, lineEnd);
  const keyEnd = skipWord(input.view, start, keysEnd);
  const command = scratchCommand;
  command.begin(Dialect.TEXT, Op.GET, state.getOptions);
  command.key.set(input, start, keyEnd - start);
  command.exptime = state.getExptime;

  let next = lineEnd;
  if (keyEnd === keysEnd) {
    command.options |= Option.END_FOLLOWS;
    state.expecting = Expecting.TEXT;
  } else {
    next = skipSpaces(input.view, keyEnd, keysEnd);
    state.keysBytes = keysEnd - next;
  }
  state.sink.execute(command);
  return next;
}

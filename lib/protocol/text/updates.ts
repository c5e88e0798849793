/** The text commands that change one key. */

import { Dialect, Op, Option } from "../../shard/command";
import { type DecoderState, scratchCommand } from "../state";
import { takeValue } from "../values";
import { Ascii } from "./ascii";
import { BAD_EXPTIME, BAD_FORMAT, clientError, refuse, UNKNOWN_COMMAND } from "./errors";
import { type Line, NO_LENGTH } from "./line";
import { Verb } from "./verbs";

const BAD_DELTA = clientError("invalid numeric delta argument");

/** Which word of a storage line is which. */
const enum StoreWord {
  CLIENT_FLAGS = 2,
  EXPTIME,
  LENGTH,
  CAS,
}

function storeOp(verb: Verb): Op {
  if (verb === Verb.ADD) return Op.ADD;
  if (verb === Verb.REPLACE) return Op.REPLACE;
  if (verb === Verb.APPEND) return Op.APPEND;
  return verb === Verb.PREPEND ? Op.PREPEND : Op.SET;
}

function parseStoreLine(verb: Verb, line: Line): boolean {
  const command = scratchCommand;
  command.begin(Dialect.TEXT, storeOp(verb), line.saysNoreply ? Option.QUIET : Option.NONE);
  if (verb === Verb.SET) command.options |= Option.DROP_ON_FAILURE;
  if (!line.takeKey(command.key) || !line.parseClientFlags(StoreWord.CLIENT_FLAGS, 0)) return false;
  command.clientFlags = line.parsed;
  if (!line.parseExptime(StoreWord.EXPTIME, 0)) return false;
  command.exptime = line.parsed;
  if (verb !== Verb.CAS) return true;
  command.options |= Option.COMPARE_CAS;
  return line.count > StoreWord.CAS && line.parseUint64(StoreWord.CAS, 0, command.cas);
}

/** The line runs from `start` to `valueAt`. Returns as `decode` does. */
export function decodeStore(
  state: DecoderState,
  verb: Verb,
  line: Line,
  start: number,
  valueAt: number,
  end: number,
): number {
  const valueBytes = line.parseLength(StoreWord.LENGTH);
  if (valueBytes === NO_LENGTH) {
    state.sink.reply(BAD_FORMAT);
    return valueAt;
  }
  if (parseStoreLine(verb, line)) {
    return takeValue(state, scratchCommand, line.input, start, valueAt, valueBytes, end);
  }
  // The length is known, so the value's bytes need never be mistaken for commands.
  refuse(state, BAD_FORMAT, line.saysNoreply);
  state.sink.skip(valueBytes + Ascii.CRLF_BYTES);
  return valueAt;
}

/** Begins the scratch command from a line of at least `words` words, or refuses the line. */
function begin(state: DecoderState, line: Line, op: Op, words: number): boolean {
  if (line.count < words) {
    state.sink.reply(BAD_FORMAT);
    return false;
  }
  scratchCommand.begin(Dialect.TEXT, op, line.saysNoreply ? Option.QUIET : Option.NONE);
  if (line.takeKey(scratchCommand.key)) return true;
  refuse(state, BAD_FORMAT, line.saysNoreply);
  return false;
}

/**
 * `delete key [delay] [noreply]`. The delay is ignored: mcrouter still sends what the command once
 * had, and to refuse it would leave a stale value in place.
 */
export function decodeDelete(state: DecoderState, line: Line): void {
  if (line.count > 4) return state.sink.reply(UNKNOWN_COMMAND);
  if (begin(state, line, Op.DELETE, 2)) state.sink.execute(scratchCommand);
}

/** `incr|decr key delta [noreply]` */
export function decodeArithmetic(state: DecoderState, verb: Verb, line: Line): void {
  if (!begin(state, line, verb === Verb.INCR ? Op.INCREMENT : Op.DECREMENT, 3)) return;
  if (line.parseUint64(2, 0, scratchCommand.delta)) state.sink.execute(scratchCommand);
  else refuse(state, BAD_DELTA, line.saysNoreply);
}

/** `touch key exptime [noreply]` */
export function decodeTouch(state: DecoderState, line: Line): void {
  if (!begin(state, line, Op.GET, 3)) return;
  if (!line.parseExptime(2, 0)) return refuse(state, BAD_EXPTIME, line.saysNoreply);
  scratchCommand.options |= Option.TOUCH;
  scratchCommand.exptime = line.parsed;
  state.sink.execute(scratchCommand);
}

import { type Command, CommandLimit, Dialect, Op, Option } from "../../shard/command";
import { ProtocolLimit } from "../limits";
import { type DecoderState, scratchCommand } from "../state";
import { Ascii } from "../text/ascii";
import { BAD_FORMAT, clientError } from "../text/errors";
import { type Line, NO_LENGTH } from "../text/line";
import { Verb } from "../text/verbs";
import { takeValue } from "../values";
import { BAD_KEY, FlagParser, NO_MODE, Returnable, decodeKey } from "./flags";

const TOO_MANY_FLAGS = clientError("options flags are too long");
const OPAQUE_TOO_LONG = clientError("opaque token too long");
const BAD_ARITHMETIC_FLAG = clientError("invalid or duplicate flag");
const BAD_SET_MODE = clientError("invalid mode for ms M token");
const BAD_ARITHMETIC_MODE = clientError("invalid mode for ma M token");

function modes(usual: Op, byLetter: Record<string, Op>): Map<number, Op> {
  const entries = Object.entries(byLetter).map(([mode, op]) => [mode.charCodeAt(0), op] as const);
  return new Map([[NO_MODE, usual], ...entries]);
}

const SET_MODES = modes(Op.SET, {
  S: Op.SET,
  E: Op.ADD,
  R: Op.REPLACE,
  A: Op.APPEND,
  P: Op.PREPEND,
});
const ARITHMETIC_MODES = modes(Op.INCREMENT, {
  I: Op.INCREMENT,
  "+": Op.INCREMENT,
  D: Op.DECREMENT,
  "-": Op.DECREMENT,
});

const flags = new FlagParser();

/** Each of the parsers fills the command, or returns the error to send. */
type Refusal = Uint8Array | undefined;

function begin(line: Line, op: Op, command: Command): Refusal {
  command.begin(Dialect.META, op, Option.NONE);
  if (line.count < 2 || !line.takeKey(command.key)) return BAD_FORMAT;
  return line.count > ProtocolLimit.META_WORDS ? TOO_MANY_FLAGS : undefined;
}

function checkOpaque(command: Command): Refusal {
  return command.opaqueBytes > CommandLimit.OPAQUE_MAX_BYTES ? OPAQUE_TOO_LONG : undefined;
}

function parseGetOrDelete(line: Line, op: Op, returnable: Returnable, command: Command): Refusal {
  return (
    begin(line, op, command) ?? flags.parse(line, 2, returnable, command) ?? checkOpaque(command)
  );
}

function parseSet(line: Line, command: Command): Refusal {
  const error = begin(line, Op.SET, command) ?? flags.parse(line, 3, Returnable.SET, command);
  if (error !== undefined) return error;
  const op = SET_MODES.get(flags.mode);
  if (op === undefined) return BAD_SET_MODE;
  command.op = op;
  command.options |= Option.DROP_ON_FAILURE;
  return checkOpaque(command);
}

function parseArithmetic(line: Line, command: Command): Refusal {
  const error = begin(line, Op.INCREMENT, command);
  if (error !== undefined) return error;
  if (flags.parse(line, 2, Returnable.ARITHMETIC, command) !== undefined)
    return BAD_ARITHMETIC_FLAG;
  const op = ARITHMETIC_MODES.get(flags.mode);
  if (op === undefined) return BAD_ARITHMETIC_MODE;
  command.op = op;
  return checkOpaque(command);
}

function parseDebug(line: Line, command: Command): Refusal {
  const error = begin(line, Op.INSPECT, command);
  if (error !== undefined || !line.is(2, "b")) return error;
  command.options |= Option.BASE64_KEY;
  return decodeKey(command) ? undefined : BAD_KEY;
}

function parse(verb: Verb, line: Line, command: Command): Refusal {
  if (verb === Verb.META_GET) return parseGetOrDelete(line, Op.GET, Returnable.GET, command);
  if (verb === Verb.META_DELETE)
    return parseGetOrDelete(line, Op.DELETE, Returnable.DELETE, command);
  return verb === Verb.META_ARITHMETIC ? parseArithmetic(line, command) : parseDebug(line, command);
}

/** mg, md, ma and me. */
export function decodeMeta(state: DecoderState, verb: Verb, line: Line): void {
  const error = parse(verb, line, scratchCommand);
  if (error === undefined) state.sink.execute(scratchCommand);
  else state.sink.reply(error);
}

/** The line runs from `start` to `valueAt`. Returns as `decode` does. */
export function decodeMetaSet(
  state: DecoderState,
  line: Line,
  start: number,
  valueAt: number,
  end: number,
): number {
  const valueBytes = line.parseLength(2);
  const error = valueBytes === NO_LENGTH ? BAD_FORMAT : parseSet(line, scratchCommand);
  if (error === undefined) {
    return takeValue(state, scratchCommand, line.input, start, valueAt, valueBytes, end);
  }
  state.sink.reply(error);
  if (valueBytes !== NO_LENGTH) state.sink.skip(valueBytes + Ascii.CRLF_BYTES);
  return valueAt;
}

/** The binary requests that are about one key. */

import { type Command, Dialect, Op, Option } from "../../shard/command";
import type { Uint64 } from "../../shard/uint64";
import { type DecoderState, scratchCommand } from "../state";
import { takeValue } from "../values";
import { Header, Opcode } from "./packet";
import type { Request } from "./request";

/** Each layout of extras, named by its size in bytes. */
const enum Extras {
  NONE = 0,
  /** exptime u32 */
  TOUCH = 4,
  /** client flags u32, exptime u32 */
  STORE = 8,
  /** delta u64, initial u64, exptime u32 */
  COUNT = 20,
}

const enum Field {
  OPAQUE_BYTES = 4,
  STORE_EXPTIME = 4,
  COUNT_INITIAL = 8,
  COUNT_EXPTIME = 16,
}

/** The exptime, all ones, with which a counter that is missing stays so. */
const DO_NOT_CREATE = -1;

/** What an opcode asks for. */
export interface Form {
  op: Op;
  options: number;
  extras: Extras;
}

const FORMS = new Array<Form | undefined>(256).fill(undefined);

function define(
  loud: Opcode,
  quiet: Opcode | undefined,
  op: Op,
  extras: Extras,
  options = 0,
): void {
  FORMS[loud] = { op, options, extras };
  if (quiet !== undefined) FORMS[quiet] = { op, options: options | Option.QUIET, extras };
}

const GET = Option.RETURN_VALUE;
const GAT = Option.RETURN_VALUE | Option.TOUCH;
define(Opcode.GET, Opcode.GET_QUIET, Op.GET, Extras.NONE, GET);
define(Opcode.GET_KEY, Opcode.GET_KEY_QUIET, Op.GET, Extras.NONE, GET | Option.RETURN_KEY);
define(Opcode.GAT, Opcode.GAT_QUIET, Op.GET, Extras.TOUCH, GAT);
define(Opcode.GAT_KEY, Opcode.GAT_KEY_QUIET, Op.GET, Extras.TOUCH, GAT | Option.RETURN_KEY);
define(Opcode.TOUCH, undefined, Op.GET, Extras.TOUCH, Option.TOUCH);
define(Opcode.SET, Opcode.SET_QUIET, Op.SET, Extras.STORE, Option.DROP_ON_FAILURE);
define(Opcode.ADD, Opcode.ADD_QUIET, Op.ADD, Extras.STORE);
define(Opcode.REPLACE, Opcode.REPLACE_QUIET, Op.REPLACE, Extras.STORE);
define(Opcode.APPEND, Opcode.APPEND_QUIET, Op.APPEND, Extras.NONE);
define(Opcode.PREPEND, Opcode.PREPEND_QUIET, Op.PREPEND, Extras.NONE);
define(Opcode.DELETE, Opcode.DELETE_QUIET, Op.DELETE, Extras.NONE);
define(Opcode.INCREMENT, Opcode.INCREMENT_QUIET, Op.INCREMENT, Extras.COUNT);
define(Opcode.DECREMENT, Opcode.DECREMENT_QUIET, Op.DECREMENT, Extras.COUNT);

export function formOf(opcode: Opcode): Form | undefined {
  return FORMS[opcode];
}

/** Returns as `decode` does. */
export function decodeKeyCommand(
  state: DecoderState,
  request: Request,
  form: Form,
  end: number,
): number {
  const { input, start, valueAt, valueBytes } = request;
  const command = scratchCommand;
  command.begin(Dialect.BINARY, form.op, form.options);
  const isWellFormed =
    request.extrasBytes === form.extras &&
    request.keyBytes !== 0 &&
    (valueBytes === 0 || command.carriesValue);
  if (!isWellFormed) return request.reject(state);
  if (valueAt > end) return state.waitFor(start, valueAt);

  command.format = request.opcode;
  command.setOpaque(input, start + Header.OPAQUE, Field.OPAQUE_BYTES);
  command.key.set(input, request.keyAt, request.keyBytes);
  readExtras(input.view, request.extrasAt, form.extras, command);
  if (form.op !== Op.GET) readCas(input.view, start + Header.CAS, command);
  if (command.carriesValue)
    return takeValue(state, command, input, start, valueAt, valueBytes, end);
  state.sink.execute(command);
  return valueAt;
}

function readUint64(view: DataView, at: number, into: Uint64): void {
  into.set(view.getInt32(at), view.getInt32(at + 4));
}

function readExtras(view: DataView, at: number, extras: Extras, command: Command): void {
  command.clientFlags = 0;
  if (extras === Extras.STORE) {
    command.clientFlags = view.getInt32(at);
    command.exptime = view.getInt32(at + Field.STORE_EXPTIME);
  } else if (extras === Extras.TOUCH) {
    command.exptime = view.getInt32(at);
  } else if (extras === Extras.COUNT) {
    readUint64(view, at, command.delta);
    readUint64(view, at + Field.COUNT_INITIAL, command.initial);
    command.vivifyExptime = view.getInt32(at + Field.COUNT_EXPTIME);
    if (command.vivifyExptime !== DO_NOT_CREATE) command.options |= Option.VIVIFY;
  }
}

function readCas(view: DataView, at: number, command: Command): void {
  readUint64(view, at, command.cas);
  if (command.cas.isZero) return;
  command.options |= Option.COMPARE_CAS;
  // A token turns even an add into a cas.
  if (command.op === Op.ADD) command.op = Op.SET;
}

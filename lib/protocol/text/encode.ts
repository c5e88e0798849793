import { copy } from "../../io/block";
import { type Command, Op, Option } from "../../shard/command";
import { DecimalLimit, writeCount, writeUint64 } from "../../shard/decimal";
import { type Result, Status } from "../../shard/result";
import type { ReplyWriter } from "../codec";
import { Literal, commitValue, placeValue, roomFor } from "../writing";
import { Ascii, packChars, writeCrlf } from "./ascii";

const enum Room {
  /** All of a hit but its key and value: VALUE, three numbers, END and what separates them. */
  HIT_BYTES = 64,
}

const VALUE_HEAD = packChars("VALU");
const VALUE_TAIL = packChars("E ");
const END_HEAD = packChars("\r\nEN");
const END_TAIL = packChars("D\r\n");

const END = new Literal("END\r\n");
const STORED = new Literal("STORED\r\n");
const TOUCHED = new Literal("TOUCHED\r\n");
const DELETED = new Literal("DELETED\r\n");
const NOT_FOUND = new Literal("NOT_FOUND\r\n");
const NOT_STORED = new Literal("NOT_STORED\r\n");
const EXISTS = new Literal("EXISTS\r\n");
const NOT_NUMERIC = new Literal("CLIENT_ERROR cannot increment or decrement non-numeric value\r\n");
const TOO_LARGE = new Literal("SERVER_ERROR object too large for cache\r\n");
const NO_MEMORY_TO_STORE = new Literal("SERVER_ERROR out of memory storing object\r\n");
const NO_MEMORY = new Literal("SERVER_ERROR out of memory\r\n");

export function encodeText(command: Command, result: Result, writer: ReplyWriter): void {
  const isOk = result.status === Status.OK;
  if (command.has(Option.RETURN_VALUE)) {
    if (isOk) encodeHit(command, result, writer);
    else if (command.has(Option.END_FOLLOWS)) END.commit(writer);
    else writer.commitNothing();
  } else if (command.has(Option.QUIET)) writer.commitNothing();
  else if (!isOk) failureLine(command.op, result.status).commit(writer);
  else if (command.op >= Op.INCREMENT) encodeNumber(result, writer);
  else if (command.op >= Op.SET) STORED.commit(writer);
  else (command.op === Op.DELETE ? DELETED : TOUCHED).commit(writer);
}

/** Meta commands word their errors, from NOT_NUMERIC on, in the same way. */
export function failureLine(op: Op, status: Status): Literal {
  if (status === Status.NOT_FOUND) return NOT_FOUND;
  if (status === Status.NOT_STORED) return NOT_STORED;
  if (status === Status.EXISTS) return EXISTS;
  if (status === Status.NOT_NUMERIC) return NOT_NUMERIC;
  if (status === Status.TOO_LARGE) return TOO_LARGE;
  return op >= Op.SET && op <= Op.PREPEND ? NO_MEMORY_TO_STORE : NO_MEMORY;
}

function encodeHit(command: Command, result: Result, writer: ReplyWriter): void {
  const { key } = command;
  const { value } = result;
  let at = writer.reserve(Room.HIT_BYTES + key.sizeBytes + roomFor(value));
  const { block } = writer;
  const { view } = block;
  view.setInt32(at, VALUE_HEAD, true);
  view.setInt32(at + 4, VALUE_TAIL, true);
  at += "VALUE ".length;
  copy(block, at, key.block, key.at, key.sizeBytes);
  at += key.sizeBytes;
  view.setUint8(at, Ascii.SPACE);
  at = writeUint64(view, at + 1, 0, result.clientFlags);
  view.setUint8(at, Ascii.SPACE);
  at = writeCount(view, at + 1, value.sizeBytes);
  if (command.has(Option.RETURN_CAS)) {
    view.setUint8(at, Ascii.SPACE);
    at = writeUint64(view, at + 1, result.cas.high, result.cas.low);
  }

  const valueAt = writeCrlf(view, at);
  at = placeValue(writer, valueAt, value);
  view.setInt32(at, END_HEAD, true);
  view.setInt32(at + 4, END_TAIL, true);
  at += command.has(Option.END_FOLLOWS) ? "\r\nEND\r\n".length : Ascii.CRLF_BYTES;
  commitValue(writer, at, valueAt, value);
}

function encodeNumber(result: Result, writer: ReplyWriter): void {
  const at = writer.reserve(DecimalLimit.MAX_BYTES + Ascii.CRLF_BYTES);
  const { view } = writer.block;
  writer.commit(writeCrlf(view, writeUint64(view, at, result.number.high, result.number.low)));
}

import { copy } from "../../io/block";
import { type Command, Op, Option } from "../../shard/command";
import { Report, type Result, Status } from "../../shard/result";
import type { Uint64 } from "../../shard/uint64";
import type { ReplyWriter } from "../codec";
import { Literal, commitValue, placeValue, roomFor } from "../writing";
import { BinaryStatus, Header, Magic, STATUS_TEXT } from "./packet";

const enum Body {
  CLIENT_FLAGS_BYTES = 4,
  NUMBER_BYTES = 8,
  /** More than the longest status text. */
  ERROR_MAX_BYTES = 64,
}

const ERROR_BODIES: Literal[] = [];
for (const [status, text] of Object.entries(STATUS_TEXT)) {
  ERROR_BODIES[Number(status)] = new Literal(text);
}

export function encodeBinary(command: Command, result: Result, writer: ReplyWriter): void {
  const isGet = command.op === Op.GET;
  const hidden = isGet ? Status.NOT_FOUND : Status.OK;
  if (result.status === hidden && command.has(Option.QUIET)) writer.commitNothing();
  else if (result.status === Status.OK) {
    if (isGet) encodeHit(command, result, writer);
    else encodeSuccess(command, result, writer);
  } else if (command.has(Option.RETURN_KEY)) encodeMissWithKey(command, writer);
  else encodeFailure(command, failureStatus(command.op, result.status), writer);
}

function failureStatus(op: Op, status: Status): BinaryStatus {
  if (status === Status.NOT_FOUND) return BinaryStatus.NOT_FOUND;
  if (status === Status.EXISTS) return BinaryStatus.EXISTS;
  if (status === Status.NOT_NUMERIC) return BinaryStatus.NOT_NUMERIC;
  if (status === Status.TOO_LARGE) return BinaryStatus.TOO_LARGE;
  if (status === Status.NO_MEMORY) return BinaryStatus.NO_MEMORY;
  if (op === Op.ADD) return BinaryStatus.EXISTS;
  return op === Op.REPLACE ? BinaryStatus.NOT_FOUND : BinaryStatus.NOT_STORED;
}

/** Writes a header with no extras, key or CAS. */
function writeHeader(
  view: DataView,
  at: number,
  command: Command,
  status: BinaryStatus,
  bodyBytes: number,
): void {
  view.setInt32(at + Header.MAGIC, (Magic.REPLY << 24) | (command.format << 16));
  view.setInt32(at + Header.EXTRAS_BYTES, status);
  view.setInt32(at + Header.BODY_BYTES, bodyBytes);
  view.setInt32(at + Header.OPAQUE, command.opaqueBlock.view.getInt32(command.opaqueAt));
  view.setInt32(at + Header.CAS, 0);
  view.setInt32(at + Header.CAS + 4, 0);
}

function writeUint64(view: DataView, at: number, number: Uint64): void {
  view.setInt32(at, number.high);
  view.setInt32(at + 4, number.low);
}

function encodeHit(command: Command, result: Result, writer: ReplyWriter): void {
  const { key } = command;
  const { value } = result;
  const hasValue = result.has(Report.HAS_VALUE);
  const keyBytes = command.has(Option.RETURN_KEY) ? key.sizeBytes : 0;
  const headBytes = Body.CLIENT_FLAGS_BYTES + keyBytes;
  const at = writer.reserve(Header.SIZE_BYTES + headBytes + (hasValue ? roomFor(value) : 0));
  const { view } = writer.block;
  writeHeader(
    view,
    at,
    command,
    BinaryStatus.SUCCESS,
    headBytes + (hasValue ? value.sizeBytes : 0),
  );
  view.setUint16(at + Header.KEY_BYTES, keyBytes);
  view.setUint8(at + Header.EXTRAS_BYTES, Body.CLIENT_FLAGS_BYTES);
  writeUint64(view, at + Header.CAS, result.cas);
  view.setInt32(at + Header.SIZE_BYTES, result.clientFlags);
  const valueAt = at + Header.SIZE_BYTES + headBytes;
  copy(writer.block, valueAt - keyBytes, key.block, key.at, keyBytes);
  if (hasValue) commitValue(writer, placeValue(writer, valueAt, value), valueAt, value);
  else writer.commit(valueAt);
}

function encodeSuccess(command: Command, result: Result, writer: ReplyWriter): void {
  const bodyBytes = command.op >= Op.INCREMENT ? Body.NUMBER_BYTES : 0;
  const at = writer.reserve(Header.SIZE_BYTES + bodyBytes);
  const { view } = writer.block;
  writeHeader(view, at, command, BinaryStatus.SUCCESS, bodyBytes);
  if (command.op !== Op.DELETE) writeUint64(view, at + Header.CAS, result.cas);
  if (bodyBytes !== 0) writeUint64(view, at + Header.SIZE_BYTES, result.number);
  writer.commit(at + Header.SIZE_BYTES + bodyBytes);
}

function encodeMissWithKey(command: Command, writer: ReplyWriter): void {
  const { key } = command;
  const at = writer.reserve(Header.SIZE_BYTES + key.sizeBytes);
  const { block } = writer;
  writeHeader(block.view, at, command, BinaryStatus.NOT_FOUND, key.sizeBytes);
  block.view.setUint16(at + Header.KEY_BYTES, key.sizeBytes);
  copy(block, at + Header.SIZE_BYTES, key.block, key.at, key.sizeBytes);
  writer.commit(at + Header.SIZE_BYTES + key.sizeBytes);
}

function encodeFailure(command: Command, status: BinaryStatus, writer: ReplyWriter): void {
  const body = ERROR_BODIES[status];
  const at = writer.reserve(Header.SIZE_BYTES + Body.ERROR_MAX_BYTES);
  const { view } = writer.block;
  writeHeader(view, at, command, status, body.sizeBytes);
  writer.commit(body.write(view, at + Header.SIZE_BYTES));
}

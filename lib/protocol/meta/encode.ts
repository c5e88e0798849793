import { type Block, copy } from "../../io/block";
import { CodeList, type Command, Op, Option } from "../../shard/command";
import { nominalItemBytes } from "../../shard/commands/item-size";
import { writeCount, writeUint64 } from "../../shard/decimal";
import { Report, type Result, Status } from "../../shard/result";
import type { ReplyWriter } from "../codec";
import { Ascii, writeCrlf } from "../text/ascii";
import { failureLine } from "../text/encode";
import { Literal, commitValue, placeValue, roomFor } from "../writing";
import { encodeBase64 } from "./base64";
import { RETURNED_LETTERS, Returned } from "./returned";

const enum Room {
  /** The longest key and opaque, and every other flag at its longest. */
  LINE_BYTES = 448,
}

const VALUE = new Literal("VA ");
const DONE = new Literal("HD");
const MISS = new Literal("EN");
const NOT_FOUND = new Literal("NF");
const NOT_STORED = new Literal("NS");
const EXISTS = new Literal("EX");
const BASE64 = new Literal(" b");
const ALREADY_WON = new Literal(" Z");
const STALE = new Literal(" X");
const WON = new Literal(" W");
const NEVER = new Literal("-1");
const DEBUG = new Literal("ME ");

export function encodeMeta(command: Command, result: Result, writer: ReplyWriter): void {
  const { op } = command;
  const { status } = result;
  const hidden = op === Op.GET ? Status.NOT_FOUND : Status.OK;
  if (status >= Status.NOT_NUMERIC) failureLine(op, status).commit(writer);
  else if (status === hidden && command.has(Option.QUIET)) writer.commitNothing();
  else if (status !== Status.OK) encodeLine(failureCode(op, status), command, result, writer);
  else if (result.has(Report.HAS_VALUE)) encodeValue(command, result, writer);
  else if (op === Op.INSPECT) encodeDebug(command, result, writer);
  else if (op >= Op.INCREMENT && command.has(Option.RETURN_VALUE)) {
    encodeNumber(command, result, writer);
  } else encodeLine(DONE, command, result, writer);
}

function failureCode(op: Op, status: Status): Literal {
  if (status === Status.NOT_FOUND) return op <= Op.INSPECT ? MISS : NOT_FOUND;
  return status === Status.EXISTS ? EXISTS : NOT_STORED;
}

function encodeLine(code: Literal, command: Command, result: Result, writer: ReplyWriter): void {
  const at = writer.reserve(Room.LINE_BYTES);
  const { block } = writer;
  writer.commit(finishLine(block, code.write(block.view, at), command, result));
}

function encodeValue(command: Command, result: Result, writer: ReplyWriter): void {
  const { value } = result;
  let at = writer.reserve(Room.LINE_BYTES + roomFor(value));
  const { block } = writer;
  at = writeCount(block.view, VALUE.write(block.view, at), value.sizeBytes);
  const valueAt = finishLine(block, at, command, result);
  commitValue(writer, writeCrlf(block.view, placeValue(writer, valueAt, value)), valueAt, value);
}

function encodeNumber(command: Command, result: Result, writer: ReplyWriter): void {
  const { high, low } = result.number;
  let at = writer.reserve(Room.LINE_BYTES);
  const { block } = writer;
  const { view } = block;
  // The line begins with the number's length, so write the number once just to measure it.
  const digits = writeUint64(view, at, high, low) - at;
  at = finishLine(block, writeCount(view, VALUE.write(view, at), digits), command, result);
  writer.commit(writeCrlf(view, writeUint64(view, at, high, low)));
}

/** `me` is for people, so it may make strings. */
function encodeDebug(command: Command, result: Result, writer: ReplyWriter): void {
  let at = writer.reserve(Room.LINE_BYTES);
  const { block } = writer;
  at = writeKey(block, DEBUG.write(block.view, at), command);
  at += block.bytes.write(` exp=${result.ttlSeconds} la=${result.idleSeconds} cas=`, at, "latin1");
  at = writeUint64(block.view, at, result.cas.high, result.cas.low);
  const fetched = result.has(Report.FETCHED) ? "yes" : "no";
  const size = nominalItemBytes(command.key.sizeBytes, result.valueBytes, result.clientFlags);
  writer.commit(at + block.bytes.write(` fetch=${fetched} cls=1 size=${size}\r\n`, at, "latin1"));
}

/** Writes the returned flags and the CRLF. */
function finishLine(block: Block, at: number, command: Command, result: Result): number {
  const { view } = block;
  // Without an item there is only the request to echo, but a failed store still says c0.
  const describes = result.status === Status.OK || command.carriesValue;
  for (let rest = command.format; rest !== 0; rest = (rest >>> CodeList.BITS) | 0) {
    const flag: Returned = rest & CodeList.MASK;
    if (!describes && flag !== Returned.KEY && flag !== Returned.OPAQUE) continue;
    view.setUint8(at, Ascii.SPACE);
    view.setUint8(at + 1, RETURNED_LETTERS.charCodeAt(flag));
    at = writeToken(block, at + 2, flag, command, result);
  }
  if (result.has(Report.ALREADY_WON)) at = ALREADY_WON.write(view, at);
  if (result.has(Report.STALE)) at = STALE.write(view, at);
  if (result.has(Report.WON)) at = WON.write(view, at);
  return writeCrlf(view, at);
}

function writeToken(
  block: Block,
  at: number,
  flag: Returned,
  command: Command,
  result: Result,
): number {
  const { view } = block;
  switch (flag) {
    case Returned.CLIENT_FLAGS:
      return writeUint64(view, at, 0, result.clientFlags);
    case Returned.CAS:
      return writeUint64(view, at, result.cas.high, result.cas.low);
    case Returned.KEY:
      at = writeKey(block, at, command);
      return command.has(Option.BASE64_KEY) ? BASE64.write(view, at) : at;
    case Returned.OPAQUE:
      copy(block, at, command.opaqueBlock, command.opaqueAt, command.opaqueBytes);
      return at + command.opaqueBytes;
    case Returned.SIZE:
      return writeCount(view, at, result.valueBytes);
    case Returned.TTL:
      if (result.ttlSeconds < 0) return NEVER.write(view, at);
      return writeUint64(view, at, 0, result.ttlSeconds | 0);
    case Returned.IDLE:
      return writeCount(view, at, result.idleSeconds);
    case Returned.FETCHED:
      return writeCount(view, at, result.has(Report.FETCHED) ? 1 : 0);
  }
}

function writeKey(block: Block, at: number, command: Command): number {
  const { key } = command;
  if (command.has(Option.BASE64_KEY)) {
    return encodeBase64(block.view, at, key.block.view, key.at, key.at + key.sizeBytes);
  }
  copy(block, at, key.block, key.at, key.sizeBytes);
  return at + key.sizeBytes;
}

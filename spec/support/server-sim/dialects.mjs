/**
 * The three protocols, as a client speaks them. `encode` words a request. `parse` takes the head of
 * one reply from a pipe and tells a ReplyChecker of it, or returns false if it has not all come.
 */
import { BinaryStatus, Header, Magic, Opcode } from "../../../dist/protocol/binary/packet.js";
import { Op, Outcome } from "./request.mjs";

const CRLF = "\r\n";
const NEWLINE = 10;
const TOO_LARGE_LINE = "SERVER_ERROR object too large for cache";

function takeLine(pipe) {
  const { bytes } = pipe.block;
  const { start, takenAt } = pipe;
  let end = start;
  while (end < takenAt && bytes[end] !== NEWLINE) end++;
  if (end === takenAt) return undefined;
  pipe.start = end + 1;
  return bytes.latin1Slice(start, end - 1);
}

function carryValue(request, head) {
  request.head = head;
  request.head += request.write?.digits ?? "";
  request.tail = CRLF;
}

const sizeOf = ({ write, valueBytes }) => write?.digits?.length ?? valueBytes;

const TEXT_DONE = { set: "STORED", append: "STORED", delete: "DELETED" };

const text = {
  name: "text",
  hasLines: true,
  quietOps: [Op.SET, Op.APPEND, Op.INCR, Op.DELETE],

  encode(request) {
    const { op, key } = request;
    const end = request.isQuiet ? " noreply\r\n" : CRLF;
    if (op === Op.GET) request.head = (request.continuesLine ? " " : "get ") + key.name;
    else if (op === Op.END) request.head = CRLF;
    else if (op === Op.DELETE) request.head = `delete ${key.name}${end}`;
    else if (op === Op.INCR) request.head = `incr ${key.name} 1${end}`;
    else {
      const flags = request.write?.version ?? 0;
      carryValue(request, `${op} ${key.name} ${flags} 0 ${sizeOf(request)}${end}`);
    }
  },

  parse(pipe, checker) {
    const line = takeLine(pipe);
    if (line === undefined) return false;
    const { op } = checker.due(line);
    if (op === Op.GET || op === Op.END) this.parseHitOrEnd(line, checker);
    else if (line === TEXT_DONE[op]) checker.onOutcome(Outcome.DONE);
    else if (line === (op === Op.APPEND ? "NOT_STORED" : "NOT_FOUND")) {
      checker.onOutcome(Outcome.MISSING);
    } else checker.onOutcome(line === TOO_LARGE_LINE ? Outcome.TOO_LARGE : line);
    return true;
  },

  /** Keys that missed have no reply: they show by being passed over. */
  parseHitOrEnd(line, checker) {
    const hit = line === "END" ? undefined : /^VALUE (\S+) (\d+) (\d+)$/.exec(line);
    if (hit === null) checker.fail(`the reply is ${JSON.stringify(line)}`);
    while (checker.first.op === Op.GET && checker.first.key.name !== hit?.[1]) {
      checker.onOutcome(Outcome.MISSING);
    }
    if (hit === undefined) checker.onOutcome(Outcome.DONE);
    else checker.onValue(hit[1], Number(hit[2]), Number(hit[3]), CRLF);
  },
};

const meta = {
  name: "meta",
  hasLines: false,
  quietOps: [Op.SET],

  encode(request) {
    const { op, key } = request;
    if (op === Op.GET) request.head = `mg ${key.name} v f k\r\n`;
    else if (op === Op.DELETE) request.head = `md ${key.name} k\r\n`;
    else if (op === Op.INCR) request.head = `ma ${key.name} v k\r\n`;
    else {
      const flags = op === Op.APPEND ? "MA" : `F${request.write.version}`;
      const quiet = request.isQuiet ? " q" : "";
      carryValue(request, `ms ${key.name} ${sizeOf(request)} ${flags} k${quiet}\r\n`);
    }
  },

  parse(pipe, checker) {
    const { start } = pipe;
    const line = takeLine(pipe);
    if (line === undefined) return false;
    const { op, key } = checker.due(line);
    const hit = op === Op.GET ? /^VA (\d+) f(\d+) k(\S+)$/.exec(line) : null;
    const missCode = op === Op.GET ? "EN" : op === Op.APPEND ? "NS" : "NF";
    if (hit !== null) checker.onValue(hit[3], Number(hit[2]), Number(hit[1]), CRLF);
    else if (line === `HD k${key.name}`) checker.onOutcome(Outcome.DONE);
    else if (line === `${missCode} k${key.name}`) checker.onOutcome(Outcome.MISSING);
    else if (op === Op.INCR && line.startsWith("VA ")) {
      const digits = takeLine(pipe);
      if (digits === undefined) pipe.start = start;
      else checker.onOutcome(digits);
      return digits !== undefined;
    } else checker.onOutcome(line === TOO_LARGE_LINE ? Outcome.TOO_LARGE : line);
    return true;
  },
};

const OPCODES = {
  get: Opcode.GET_KEY,
  set: Opcode.SET,
  append: Opcode.APPEND,
  incr: Opcode.INCREMENT,
  delete: Opcode.DELETE,
};
const EXTRAS_BYTES = { get: 0, set: 8, append: 0, incr: 20, delete: 0 };
const BINARY_OUTCOMES = {
  [BinaryStatus.SUCCESS]: Outcome.DONE,
  [BinaryStatus.NOT_FOUND]: Outcome.MISSING,
  [BinaryStatus.NOT_STORED]: Outcome.MISSING,
  [BinaryStatus.TOO_LARGE]: Outcome.TOO_LARGE,
};
/** As an incr's expiry, it asks that a missing counter not be created. */
const DO_NOT_CREATE = 0xffffffff;
const packet = Buffer.alloc(Header.SIZE_BYTES + EXTRAS_BYTES.incr);

const binary = {
  name: "binary",
  hasLines: false,
  quietOps: [Op.SET],

  encode(request) {
    const { op, key, write } = request;
    const digits = op === Op.SET ? (write.digits ?? "") : "";
    const bodyBytes = EXTRAS_BYTES[op] + key.name.length + digits.length + request.valueBytes;
    packet.fill(0);
    packet[Header.MAGIC] = Magic.REQUEST;
    packet[Header.OPCODE] = request.isQuiet ? Opcode.SET_QUIET : OPCODES[op];
    packet.writeUInt16BE(key.name.length, Header.KEY_BYTES);
    packet[Header.EXTRAS_BYTES] = EXTRAS_BYTES[op];
    packet.writeUInt32BE(bodyBytes, Header.BODY_BYTES);
    if (op === Op.SET) packet.writeUInt32BE(write.version, Header.SIZE_BYTES);
    if (op === Op.INCR) {
      packet.writeUInt32BE(1, Header.SIZE_BYTES + 4);
      packet.writeUInt32BE(DO_NOT_CREATE, Header.SIZE_BYTES + 16);
    }
    request.head = packet.latin1Slice(0, Header.SIZE_BYTES + EXTRAS_BYTES[op]) + key.name + digits;
  },

  parse(pipe, checker) {
    const { bytes, view } = pipe.block;
    const { start } = pipe;
    const bodyAt = start + Header.SIZE_BYTES;
    if (bodyAt > pipe.takenAt) return false;
    const { op } = checker.due("a packet");
    if (bytes[start] !== Magic.REPLY || bytes[start + Header.OPCODE] !== OPCODES[op]) {
      checker.fail(`the reply begins ${bytes.toString("hex", start, bodyAt)}`);
    }
    const status = view.getUint16(start + Header.STATUS);
    const keyAt = bodyAt + bytes[start + Header.EXTRAS_BYTES];
    const valueAt = keyAt + view.getUint16(start + Header.KEY_BYTES);
    const end = bodyAt + view.getUint32(start + Header.BODY_BYTES);
    const isOk = status === BinaryStatus.SUCCESS;
    const headEnd = isOk && op === Op.GET ? valueAt : end;
    if (headEnd > pipe.takenAt) return false;
    pipe.start = headEnd;
    if (isOk && op === Op.GET) {
      checker.onValue(bytes.latin1Slice(keyAt, valueAt), view.getUint32(bodyAt), end - valueAt, "");
    } else if (isOk && op === Op.INCR) checker.onOutcome(String(view.getBigUint64(valueAt)));
    else checker.onOutcome(BINARY_OUTCOMES[status] ?? `status ${status}`);
    return true;
  },
};

export const DIALECTS = { text, meta, binary };

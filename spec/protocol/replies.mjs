/** Reads replies by the protocols' grammars, and throws on anything outside them. */
import { bodyBytesOf, HEADER_BYTES, parseReply } from "../support/binary.mjs";

const LINE = new RegExp(
  "^(" +
    [
      "STORED|NOT_STORED|EXISTS|NOT_FOUND|DELETED|TOUCHED|END|OK|MN|ERROR|\\d+",
      "(CLIENT_ERROR|SERVER_ERROR|VERSION) [ -~]+",
      "VALUE [^ ]+ \\d+ (?<valueBytes>\\d+)( \\d+)?",
      "(HD|EN|NF|NS|EX|VA (?<metaBytes>\\d+))( [cfhls]\\d+| t(-1|\\d+)| k[^ ]+( b)?| O[^ ]*)*( Z)?( X)?( W)?",
      "ME [^ ]+ exp=(-1|\\d+) la=\\d+ cas=\\d+ fetch=(yes|no) cls=\\d+ size=\\d+",
    ].join("|") +
    ")$",
);

/** The next `{ line, value }` from a Client. */
export async function readTextReply(client) {
  const line = await client.line();
  const lengthBytes = valueBytesAfter(line);
  if (lengthBytes === undefined) return { line };
  const value = (await client.read(lengthBytes + 2)).toString("latin1");
  if (!value.endsWith("\r\n")) throw new Error(`No CRLF after the value of ${line}`);
  return { line, value };
}

function valueBytesAfter(line) {
  const match = LINE.exec(line);
  if (!match) throw new Error(`Not a reply: ${JSON.stringify(line)}`);
  const length = match.groups.valueBytes ?? match.groups.metaBytes;
  return length === undefined ? undefined : Number(length);
}

/** Counts the replies in all that a connection sent, which must end where a reply does. */
export function countReplies(output) {
  const endOf = output[0] === 0x81 ? endOfPacket : endOfTextReply;
  let count = 0;
  for (let at = 0; at !== output.length; count++) {
    at = endOf(output, at);
    if (at > output.length) throw new Error("The last reply is cut short");
  }
  return count;
}

function endOfPacket(output, at) {
  const header = output.subarray(at, at + HEADER_BYTES);
  const end = at + HEADER_BYTES + bodyBytesOf(header);
  parseReply(header, output.subarray(at + HEADER_BYTES, end));
  return end;
}

function endOfTextReply(output, at) {
  const lineEnd = output.indexOf("\r\n", at);
  if (lineEnd === -1) return Infinity;
  const lengthBytes = valueBytesAfter(output.toString("latin1", at, lineEnd));
  return lineEnd + 2 + (lengthBytes === undefined ? 0 : lengthBytes + 2);
}

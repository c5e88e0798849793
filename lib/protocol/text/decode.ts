/** Finds a text or meta command's line, and hands it to the decoder for its verb. */

import type { Block } from "../../io/block";
import { ProtocolLimit } from "../limits";
import { decodeMeta, decodeMetaSet } from "../meta/decode";
import type { DecoderState } from "../state";
import { PROTOCOL_VERSION } from "../version";
import { findLineFeed, packChars, skipSpaces, skipWord } from "./ascii";
import { BAD_FORMAT, UNKNOWN_COMMAND, replyLine } from "./errors";
import { decodeGetLine } from "./get";
import { scratchLine, textEndOf } from "./line";
import { Plain, decodePlainGet, decodePlainSet } from "./plain";
import { decodeArithmetic, decodeDelete, decodeStore, decodeTouch } from "./updates";
import { Verb, VerbLimit, recogniseVerb } from "./verbs";

const GET_PREFIX = packChars("get ");
const SET_PREFIX = packChars("set ");
const SHORTEST_LINE_BYTES = 4;

const VERSION = replyLine(`VERSION ${PROTOCOL_VERSION}`);
const META_NOOP = replyLine("MN");

const ADMIN_VERBS = new Set([
  "stats",
  "flush_all",
  "verbosity",
  "cache_memlimit",
  "shutdown",
  "lru_crawler",
  "lru",
  "slabs",
  "extstore",
  "refresh_certs",
  "watch",
  "snapshot",
]);

export function decodeText(state: DecoderState, input: Block, start: number, end: number): number {
  if (state.scannedBytes === 0 && end - start > 4) {
    const prefix = input.view.getInt32(start, true);
    let next: number = Plain.DECLINED;
    if (prefix === GET_PREFIX) next = decodePlainGet(state, input, start, end);
    else if (prefix === SET_PREFIX) next = decodePlainSet(state, input, start, end);
    if (next !== Plain.DECLINED) return next;
  }
  return findLine(state, input, start, end);
}

function findLine(state: DecoderState, input: Block, start: number, end: number): number {
  const lineFeedAt = findLineFeed(input.view, start + state.scannedBytes, end);
  // An unfinished line is judged as if its LF came next.
  const lineBytes = lineFeedAt + 1 - start;
  if (
    lineBytes > ProtocolLimit.OTHER_LINE_BYTES &&
    lineBytes > longLineLimit(input.view, start, lineFeedAt < end)
  ) {
    state.close();
    return end;
  }
  if (lineFeedAt === end) {
    state.scannedBytes = end - start;
    return start;
  }
  state.scannedBytes = 0;
  if (lineBytes >= SHORTEST_LINE_BYTES) return decodeLine(state, input, start, lineFeedAt, end);
  state.sink.reply(BAD_FORMAT);
  return lineFeedAt + 1;
}

/** How long a line may be, given that OTHER_LINE_BYTES of it have arrived. */
function longLineLimit(view: DataView, start: number, isWhole: boolean): number {
  const verbAt = skipSpaces(view, start, start + ProtocolLimit.LEADING_SPACES);
  const verb = recogniseVerb(
    view,
    verbAt,
    skipWord(view, verbAt, verbAt + VerbLimit.MAX_BYTES + 1),
  );
  if (verb <= Verb.GATS) return ProtocolLimit.GET_LINE_BYTES;
  // As in Memcached, only a get is waited for past that, though a longer line that is here is read.
  if (isWhole && verb <= Verb.META_DEBUG) return ProtocolLimit.KEY_LINE_BYTES;
  return ProtocolLimit.OTHER_LINE_BYTES;
}

function decodeLine(
  state: DecoderState,
  input: Block,
  start: number,
  lineFeedAt: number,
  end: number,
): number {
  const { view } = input;
  const next = lineFeedAt + 1;
  const textEnd = textEndOf(view, start, lineFeedAt);
  const verbAt = skipSpaces(view, start, textEnd);
  const verbEnd = skipWord(view, verbAt, textEnd);
  const verb = recogniseVerb(view, verbAt, verbEnd);
  if (verb <= Verb.GATS) return decodeGetLine(state, verb, input, verbEnd, textEnd, next);

  const line = scratchLine;
  line.split(input, verbAt, textEnd);
  if (verb <= Verb.CAS) return decodeStore(state, verb, line, start, next, end);
  switch (verb) {
    case Verb.META_SET:
      return decodeMetaSet(state, line, start, next, end);
    case Verb.DELETE:
      decodeDelete(state, line);
      break;
    case Verb.INCR:
    case Verb.DECR:
      decodeArithmetic(state, verb, line);
      break;
    case Verb.TOUCH:
      decodeTouch(state, line);
      break;
    case Verb.META_NOOP:
      state.sink.reply(META_NOOP);
      break;
    case Verb.OTHER:
      decodeOther(state, input.bytes.toString("latin1", verbAt, textEnd));
      break;
    default:
      decodeMeta(state, verb, line);
  }
  return next;
}

function decodeOther(state: DecoderState, text: string): void {
  const words = text.split(" ").filter((word) => word !== "");
  if (words[0] === "version") state.sink.reply(VERSION);
  else if (words[0] === "quit") state.quit();
  else if (ADMIN_VERBS.has(words[0])) state.sink.admin({ protocol: "text", words });
  // A web page can make a browser post commands to a cache, as the body of an HTTP request.
  else if (words.at(-1)?.startsWith("HTTP/")) state.close();
  else state.sink.reply(UNKNOWN_COMMAND);
}

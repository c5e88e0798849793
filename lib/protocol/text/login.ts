/** Before a text login there is one command: `set <any> <any> <any> <bytes>`, `user password`. */

import type { Block } from "../../io/block";
import { ProtocolLimit } from "../limits";
import { countLogin, isKnown } from "../login";
import { type DecoderState, Expecting } from "../state";
import { Ascii, findLineFeed } from "./ascii";
import { clientError, replyLine } from "./errors";
import { NO_LENGTH, scratchLine, textEndOf } from "./line";

const SHORTEST_LINE_BYTES = 6;
const LENGTH_WORD = 4;

const ACCEPTED = replyLine("STORED");
const REJECTED = clientError("authentication failure");
const UNAUTHENTICATED = clientError("unauthenticated");
const TOKEN_TOO_LONG = clientError("auth token too long");
const BAD_TERMINATION = clientError("bad command line termination");
const BAD_TOKEN = clientError("bad authentication token format");

export function decodeTextLogin(
  state: DecoderState,
  input: Block,
  start: number,
  end: number,
): number {
  const { view } = input;
  const lineFeedAt = findLineFeed(view, start, end);
  const tokenAt = lineFeedAt + 1;
  const isTooLong = tokenAt - start > ProtocolLimit.OTHER_LINE_BYTES;
  if (lineFeedAt === end && !isTooLong) return start;
  if (isTooLong || tokenAt - start < SHORTEST_LINE_BYTES) {
    state.close();
    return end;
  }

  const line = scratchLine;
  line.split(input, start, textEndOf(view, start, lineFeedAt));
  const tokenBytes = line.is(0, "set") ? line.parseLength(LENGTH_WORD) : NO_LENGTH;
  if (tokenBytes === NO_LENGTH || tokenBytes > ProtocolLimit.LOGIN_BYTES) {
    state.sink.reply(tokenBytes === NO_LENGTH ? UNAUTHENTICATED : TOKEN_TOO_LONG);
    return tokenAt;
  }

  const tokenEnd = tokenAt + tokenBytes;
  const next = tokenEnd + Ascii.CRLF_BYTES;
  if (next > end) return state.waitFor(start, next);
  if (view.getUint16(tokenEnd, true) !== Ascii.CRLF) state.sink.reply(BAD_TERMINATION);
  else logIn(state, input.bytes.subarray(tokenAt, tokenEnd));
  return next;
}

function logIn(state: DecoderState, token: Buffer): void {
  const spaceAt = token.indexOf(Ascii.SPACE);
  if (spaceAt === -1) return state.sink.reply(BAD_TOKEN);
  const accepted = isKnown(state.settings, token.subarray(0, spaceAt), token.subarray(spaceAt + 1));
  countLogin(state.settings, accepted);
  if (accepted) state.expecting = Expecting.TEXT;
  state.sink.reply(accepted ? ACCEPTED : REJECTED);
}

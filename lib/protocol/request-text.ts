/** A request as the log shows it: never its value, which may be a secret, and never a login's line. */

import { hexEscape } from "../base/escape";
import type { Block } from "../io/block";
import { Header, type Opcode } from "./binary/packet";
import { Request } from "./binary/request";
import { Expecting } from "./state";
import { findLineFeed } from "./text/ascii";
import { textEndOf } from "./text/line";

const SHOWN_BYTES = 1024;
/** A backslash too, so that the client's own `\x0a` cannot pass for an escape. */
const UNPRINTABLE = /[^ -[\]-~]/g;

const request = new Request();

/** The request at `start`, which a decoder in that state has just taken. */
export function requestText(
  expecting: Expecting,
  input: Block,
  start: number,
  end: number,
): string {
  if (expecting === Expecting.TEXT_LOGIN) return "(a login)";
  if (expecting === Expecting.TEXT) {
    return shown(input, start, textEndOf(input.view, start, findLineFeed(input.view, start, end)));
  }
  if (end - start < Header.SIZE_BYTES) return "(not a packet)";
  request.read(input, start);
  const key = shown(input, request.keyAt, Math.min(request.valueAt, end));
  return `binary ${opcodeName(request.opcode)} ${key}`.trimEnd();
}

function opcodeName(opcode: Opcode): string {
  return `0x${opcode.toString(16).padStart(2, "0")}`;
}

function shown(input: Block, start: number, end: number): string {
  const text = input.bytes.toString("latin1", start, Math.min(end, start + SHOWN_BYTES));
  const rest = end - start > SHOWN_BYTES ? ` (and ${end - start - SHOWN_BYTES} more bytes)` : "";
  return text.replace(UNPRINTABLE, hexEscape) + rest;
}

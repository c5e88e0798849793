import type { Block } from "../../io/block";
import { KeyLimit } from "../../table/key";
import { ProtocolLimit } from "../limits";
import { type DecoderState, Expecting } from "../state";
import { PROTOCOL_VERSION } from "../version";
import { decodeKeyCommand, formOf } from "./key-commands";
import { BinaryStatus, Header, Magic, Opcode, buildPacket } from "./packet";
import { Request } from "./request";
import { decodeSasl, isSasl } from "./sasl";

const FLUSH_EXTRAS_BYTES = 4;

const request = new Request();

/** Every multi-get ends in a noop, so its reply is not built afresh. */
const noopReply = buildPacket({ opcode: Opcode.NOOP, opaque: 0 });
const noopView = new DataView(noopReply.buffer, noopReply.byteOffset);

export function decodeBinary(
  state: DecoderState,
  input: Block,
  start: number,
  end: number,
): number {
  if (input.view.getUint8(start + Header.MAGIC) !== Magic.REQUEST) {
    state.close();
    return end;
  }
  if (end - start < Header.SIZE_BYTES) return start;
  request.read(input, start);
  const { opcode } = request;
  if (request.valueBytes < 0) return request.reject(state, BinaryStatus.UNKNOWN_COMMAND);
  if (state.expecting === Expecting.BINARY_LOGIN && !isSasl(opcode) && opcode !== Opcode.VERSION) {
    return request.reject(state, BinaryStatus.AUTH_FAILURE);
  }
  if (
    request.keyBytes > KeyLimit.MAX_BYTES ||
    request.bodyBytes > ProtocolLimit.BINARY_BODY_BYTES
  ) {
    return request.reject(state);
  }

  const form = formOf(opcode);
  if (form !== undefined) return decodeKeyCommand(state, request, form, end);
  switch (opcode) {
    case Opcode.NOOP:
    case Opcode.VERSION:
    case Opcode.QUIT:
    case Opcode.QUIT_QUIET:
      return decodeBodiless(state);
    case Opcode.STAT:
      return decodeStat(state, end);
    case Opcode.FLUSH:
    case Opcode.FLUSH_QUIET:
      return decodeFlush(state, end);
    default:
      if (isSasl(opcode) && state.settings.auth === "sasl") return decodeSasl(state, request, end);
      return request.refuse(state, BinaryStatus.UNKNOWN_COMMAND);
  }
}

function decodeBodiless(state: DecoderState): number {
  if (request.bodyBytes !== 0) return request.reject(state);
  if (request.opcode === Opcode.VERSION) return request.answer(state, { value: PROTOCOL_VERSION });
  if (request.opcode === Opcode.NOOP) {
    noopView.setInt32(Header.OPAQUE, request.input.view.getInt32(request.start + Header.OPAQUE));
    state.sink.reply(noopReply);
    return request.end;
  }
  if (request.opcode === Opcode.QUIT) request.answer(state);
  state.quit();
  return request.end;
}

function decodeStat(state: DecoderState, end: number): number {
  const { opcode, opaque, end: next } = request;
  if (request.bodyBytes !== request.keyBytes) return request.reject(state);
  if (next > end) return state.waitFor(request.start, next);
  state.sink.admin({ protocol: "binary", name: "stat", opcode, opaque, group: request.keyText() });
  return next;
}

function decodeFlush(state: DecoderState, end: number): number {
  const { opcode, opaque, extrasBytes, end: next } = request;
  const hasDelay = extrasBytes === FLUSH_EXTRAS_BYTES;
  if (request.bodyBytes !== (hasDelay ? FLUSH_EXTRAS_BYTES : 0)) return request.reject(state);
  if (next > end) return state.waitFor(request.start, next);
  const exptime = hasDelay ? request.input.view.getUint32(request.extrasAt) : 0;
  state.sink.admin({ protocol: "binary", name: "flush", opcode, opaque, exptime });
  return next;
}

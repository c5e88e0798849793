import type { Block } from "../io/block";
import type { Command } from "../shard/command";
import { decodeBinary } from "./binary/decode";
import { Magic } from "./binary/packet";
import type { Decoder, ProtocolChoice, ProtocolSettings, RequestSink } from "./codec";
import { requestText } from "./request-text";
import { DecoderState, Expecting } from "./state";
import { decodeText } from "./text/decode";
import { decodeNextKey } from "./text/get";
import { decodeTextLogin } from "./text/login";
import { finishValue } from "./values";

const BEGINS_REQUEST = [
  Expecting.TEXT,
  Expecting.TEXT_LOGIN,
  Expecting.BINARY,
  Expecting.BINARY_LOGIN,
];

class ConnectionDecoder extends DecoderState implements Decoder {
  get isAmidKeys(): boolean {
    return this.expecting === Expecting.TEXT_KEYS;
  }

  decode(input: Block, start: number, end: number): number {
    if (start === end || end - start < this.neededBytes) return start;
    this.neededBytes = 0;
    if (this.settings.logRequest !== undefined) return this.decodeAndLog(input, start, end);
    return this.decodeExpected(input, start, end);
  }

  finishValue(command: Command, isTrailerGood: boolean): void {
    finishValue(this, command, isTrailerGood);
  }

  /** A request is logged once, when it is taken, however many calls it takes to arrive. */
  private decodeAndLog(input: Block, start: number, end: number): number {
    const { expecting } = this;
    const next = this.decodeExpected(input, start, end);
    if (next > start && BEGINS_REQUEST.includes(expecting)) {
      this.settings.logRequest?.(`<${this.fd} ${requestText(expecting, input, start, end)}`);
    }
    return next;
  }

  private decodeExpected(input: Block, start: number, end: number): number {
    switch (this.expecting) {
      case Expecting.TEXT:
        return decodeText(this, input, start, end);
      case Expecting.TEXT_KEYS:
        return decodeNextKey(this, input, start, end);
      case Expecting.BINARY:
      case Expecting.BINARY_LOGIN:
        return decodeBinary(this, input, start, end);
      case Expecting.TEXT_LOGIN:
        return decodeTextLogin(this, input, start, end);
      case Expecting.FIRST_BYTE:
        this.expecting = input.bytes[start] === Magic.REQUEST ? Expecting.BINARY : Expecting.TEXT;
        return this.decode(input, start, end);
      case Expecting.NOTHING:
        return end;
    }
  }
}

function firstExpected(choice: ProtocolChoice, settings: ProtocolSettings): Expecting {
  // Each login exists in one protocol only, so it overrides the listener's choice.
  if (settings.auth === "text") return Expecting.TEXT_LOGIN;
  if (settings.auth === "sasl") return Expecting.BINARY_LOGIN;
  if (choice === "auto") return Expecting.FIRST_BYTE;
  return choice === "ascii" ? Expecting.TEXT : Expecting.BINARY;
}

export function createDecoder(
  choice: ProtocolChoice,
  settings: ProtocolSettings,
  sink: RequestSink,
  fd: number,
): Decoder {
  return new ConnectionDecoder(firstExpected(choice, settings), settings, sink, fd);
}

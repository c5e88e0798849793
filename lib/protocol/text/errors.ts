import type { DecoderState } from "../state";

export function replyLine(text: string): Uint8Array {
  return Buffer.from(`${text}\r\n`, "latin1");
}

export function clientError(cause: string): Uint8Array {
  return replyLine(`CLIENT_ERROR ${cause}`);
}

export const UNKNOWN_COMMAND = replyLine("ERROR");
export const BAD_FORMAT = clientError("bad command line format");
export const BAD_DATA_CHUNK = clientError("bad data chunk");
export const BAD_EXPTIME = clientError("invalid exptime argument");

/** A client that said noreply reads nothing, so even an error would shift its later replies. */
export function refuse(state: DecoderState, error: Uint8Array, noreply: boolean): void {
  if (!noreply) state.sink.reply(error);
}

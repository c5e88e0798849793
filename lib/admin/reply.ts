/**
 * What a command answers: nothing, all its bytes, or pieces that are made only as fast as the
 * client takes them. Strings hold one character per byte.
 */
export type Reply = Piece | AsyncIterable<Piece>;
export type Piece = string | Uint8Array;

export const NOTHING = "";
export const OK = "OK\r\n";
export const END = "END\r\n";
export const ERROR = "ERROR\r\n";
export const BAD_FORMAT = "CLIENT_ERROR bad command line format\r\n";

export const toBytes = (piece: Piece): Uint8Array =>
  typeof piece === "string" ? Buffer.from(piece, "latin1") : piece;

export const isStreamed = (reply: Reply): reply is AsyncIterable<Piece> =>
  typeof reply !== "string" && Symbol.asyncIterator in reply;

/** For one piece that may be large: it is made only if the reply is allowed to stream. */
export async function* streamOf(make: () => Promise<Piece>): AsyncGenerator<Piece> {
  yield await make();
}

/** Makes free text, such as a path or an error's message, safe within one line of a reply. */
export const asWireText = (text: string): string =>
  Buffer.from(text.replace(/\p{Cc}/gu, encodeURIComponent)).toString("latin1");

/** The reply to a command that failed for a reason of the server's own. */
export const serverError = (cause: unknown): string =>
  `SERVER_ERROR ${asWireText(messageOf(cause))}\r\n`;

export const messageOf = (cause: unknown): string =>
  cause instanceof Error ? cause.message : String(cause);

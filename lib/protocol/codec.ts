import type { Block } from "../io/block";
import type { Command } from "../shard/command";

/** A command for the whole server. It runs after all earlier commands of its connection. */
export type AdminRequest =
  /** The line's words, one character per byte, `noreply` included. */
  | { protocol: "text"; words: string[] }
  | { protocol: "binary"; name: "stat"; opcode: number; opaque: number; group: string }
  | { protocol: "binary"; name: "flush"; opcode: number; opaque: number; exptime: number };

/** Where a decoder puts what it finds. Replies leave in the order of these calls. */
export interface RequestSink {
  /** The command, its key and its value are borrowed for the call. */
  execute(command: Command): void;
  /**
   * The command's value, of `command.value.sizeBytes`, is too large to be inline and comes next
   * in the input, followed by `trailerBytes`. The sink gathers it, then calls `finishValue`.
   */
  gather(command: Command, trailerBytes: 0 | 2): void;
  /** Sends bytes that need no shard, at most 1 KiB. They are copied during the call. */
  reply(bytes: Uint8Array): void;
  /** Drops the next `bytes` of input. */
  skip(bytes: number): void;
  admin(request: AdminRequest): void;
  /** Sends the replies owed so far, then closes: for a fault in the input, or when asked to. */
  close(isFault: boolean): void;
}

/** One connection's protocol state. */
export interface Decoder {
  /** True if the next input is the rest of a get line's keys. */
  readonly isAmidKeys: boolean;
  /** The length of a command whose head has come and whose value has not, or else 0. */
  readonly neededBytes: number;
  /**
   * Takes at most one command from the input (one key, of a get with several) and returns where
   * the rest begins. Returning `start` asks for more: the same bytes then come again, perhaps
   * elsewhere, with more behind them. It never waits for more than its protocol's limit.
   */
  decode(input: Block, start: number, end: number): number;
  /** Executes a gathered command, or refuses it. */
  finishValue(command: Command, isTrailerGood: boolean): void;
}

export interface Credential {
  user: string;
  password: string;
}

/** Shared by a worker's decoders. */
export interface ProtocolSettings {
  readonly maxItemBytes: number;
  readonly auth: "none" | "text" | "sasl";
  /** Replaced when the password file is read again. */
  credentials: readonly Credential[];
  readonly counters: Float64Array;
  /** Set while requests are logged. It takes one line of printable ASCII for each. */
  logRequest?: (line: string) => void;
}

export type ProtocolChoice = "auto" | "ascii" | "binary";

/** Where an encoded reply goes. */
export interface ReplyWriter {
  /** Where `reserve` found room. */
  readonly block: Block;
  /** Returns an offset in `block` with room for `maxBytes`: an inline value plus 2 KiB at most. */
  reserve(maxBytes: number): number;
  /** Ends the reply. Each reply ends once, by one of these three. */
  commit(end: number): void;
  /** The blob's bytes go between those before `blobAt` and those from it to `end`. */
  commitWithBlob(end: number, blobAt: number, blob: number, blobBytes: number): void;
  /** Ends a reply that has no bytes, without `reserve`. */
  commitNothing(): void;
}

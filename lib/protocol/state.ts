import { Command } from "../shard/command";
import type { ProtocolSettings, RequestSink } from "./codec";

/** What a connection's next bytes are. */
export const enum Expecting {
  TEXT,
  /** The rest of a get line that has been checked. */
  TEXT_KEYS,
  TEXT_LOGIN,
  BINARY,
  BINARY_LOGIN,
  /** The byte that decides the protocol. */
  FIRST_BYTE,
  NOTHING,
}

/** Every decoder of a thread builds its commands here, since a sink only borrows them. */
export const scratchCommand = new Command();

/** All that is remembered about a connection between calls. Lengths count from the next byte. */
export class DecoderState {
  /** So much of an unfinished line is known to hold no LF. */
  scannedBytes = 0;
  /** The command that has begun cannot be complete with less. */
  neededBytes = 0;

  /** In a get line: up to the end of its last key, and from there to the end of the line. */
  keysBytes = 0;
  tailBytes = 0;
  getOptions = 0;
  getExptime = 0;

  /** What a CRAM-MD5 login has been asked to sign. */
  challenge: string | undefined = undefined;

  constructor(
    public expecting: Expecting,
    readonly settings: ProtocolSettings,
    readonly sink: RequestSink,
    /** Names the connection in the log. */
    readonly fd: number,
  ) {}

  /** Asks for the input from `start` again, once it reaches `neededEnd`. Returns `start`. */
  waitFor(start: number, neededEnd: number): number {
    this.neededBytes = neededEnd - start;
    return start;
  }

  /** For input that cannot be served. As after `quit`, whatever follows is dropped. */
  close(): void {
    this.expecting = Expecting.NOTHING;
    this.sink.close(true);
  }

  quit(): void {
    this.expecting = Expecting.NOTHING;
    this.sink.close(false);
  }
}

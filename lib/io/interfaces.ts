import type { Block } from "./block";

export interface Clock {
  /** Unix time that never steps, as of the start of this turn of the loop. */
  readonly nowMs: number;
}

/** Lends buffers to the layers that lie below the pool. */
export interface BufferSource {
  take(minBytes: number): Block;
  give(block: Block): void;
}

export interface DiskRequest {
  /** Bytes transferred, which may be too few, or a negative errno. Never called re-entrantly. */
  onDiskDone(result: number): void;
}

/** Memory handed to the disk must stay allocated until its request is done. */
export interface Disk {
  /** Page-aligned memory that is cheaper to read into, where the kernel let us register it. */
  readonly readArea: Block;
  read(fd: number, offsetBytes: number, address: number, bytes: number, done: DiskRequest): void;
  write(fd: number, offsetBytes: number, address: number, bytes: number, done: DiskRequest): void;
  /** Reserves a range of a file, extending it. The result is 0 or a negative errno. */
  allocate(fd: number, offsetBytes: number, bytes: number, done: DiskRequest): void;
}

export const enum SocketLimit {
  RECEIVE_BYTES = 32 * 1024,
  PIECES_PER_SEND = 128,
}

/** No method is called from inside a call to the Socket. */
export interface SocketHandler {
  /** Answers `receive` with at most RECEIVE_BYTES, which are valid only during the call. */
  onData(block: Block, start: number, end: number): void;
  /** Answers `receive`: the peer will send no more, but may still be reading. */
  onEnd(): void;
  /** Answers `send`. The count is positive, and may be short. */
  onSent(bytes: number): void;
  /** The socket is broken. The handler is to close it. */
  onError(): void;
  /** Answers `close`, and is the only call after it. Memory lent to `send` is free again. */
  onClosed(): void;
}

/** At most one receive and one send are outstanding, so not asking is back-pressure. */
export interface Socket {
  receive(): void;
  /** Adds memory to the next send. It must stay as it is until `onSent` or `onClosed`. */
  addPiece(address: number, bytes: number): void;
  /** Sends the pieces just added. No other socket is used in between. */
  send(): void;
  /** Abandons whatever is outstanding. Bytes already reported as sent are still delivered. */
  close(): void;
}

/** `optional` and `required` say whether the client must show a certificate. */
export type TlsMode = "off" | "default" | "optional" | "required";

export interface TlsMaterial {
  cert: string;
  key: string;
  ca: string | undefined;
  ciphers: string | undefined;
  minVersion: "TLSv1" | "TLSv1.1" | "TLSv1.2" | "TLSv1.3";
  /** What listeners in the `default` mode ask of clients. */
  clientCertificate: "none" | "optional" | "required";
}

export interface Network {
  /** Takes over a connected, non-blocking descriptor. */
  open(fd: number, tls: TlsMode, handler: SocketHandler): Socket;
}

/** May be shown all of a turn's input before any is handled. It is only a hint. */
export interface InputPreviewer {
  previewFirst(input: Block, start: number, end: number): void;
  finish(): void;
}

/** What a backend drives: begin, then the completions that are ready, then end. */
export interface Loop {
  readonly previewer?: InputPreviewer;
  beginTurn(): void;
  /** Returns how many ms may pass before the next turn, if nothing completes: 0 to Infinity. */
  endTurn(): number;
}

export interface BackendOptions {
  kind: "uring" | "portable";
  /** Ringing it from any thread causes a turn. */
  doorbellFd: number;
  readAreaBytes: number;
  /** With TLS, sockets go through Node whatever the kind. */
  tls: TlsMaterial | undefined;
  onTlsHandshakeError(): void;
}

export interface Backend {
  readonly network: Network;
  readonly disk: Disk;
  readonly hasRegisteredBuffers: boolean;
  /** Starts turning, and returns at once. An exception in a turn is an uncaught one. */
  run(loop: Loop): void;
  /** Connections opened from now on use this. */
  replaceTls(tls: TlsMaterial): void;
  /** Ends the turns, then calls back once the kernel is done with all memory lent to it. */
  stop(stopped: () => void): void;
}

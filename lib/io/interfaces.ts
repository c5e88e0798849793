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
  /** The size of a shared buffer. */
  RECEIVE_BYTES = 32 * 1024,
  PIECES_PER_SEND = 128,
}

/** No method is called from inside a call to the Socket. */
export interface SocketHandler {
  /**
   * Answers a receive with bytes that are valid only during the call. Over TLS there are none if
   * just part of a record has come.
   */
  onData(block: Block, start: number, end: number): void;
  /** Answers `receiveInto`: so many bytes are now where they were asked for. */
  onFilled(bytes: number): void;
  /** Answers a receive: the peer will send no more, but may still be reading. */
  onEnd(): void;
  /** Answers `send`. The count is positive, and may be short. */
  onSent(bytes: number): void;
  /** The socket is broken, and is to be closed. A clause says why, unless the peer has just left. */
  onError(cause: string | undefined): void;
  /** Answers `close`, and is the only call after it. Memory lent to the socket is free again. */
  onClosed(): void;
}

/** At most one receive and one send are outstanding, so not asking is back-pressure. */
export interface Socket {
  /** The memory that its next receive will take: for a TLS handshake, or the rest of a record. */
  readonly neededBytes: number;
  /** Receives into a buffer that all sockets share, so that waiting takes no memory. */
  receive(): void;
  /** Receives straight into the caller's memory. TLS may answer with `onData` instead. */
  receiveInto(address: number, bytes: number): void;
  /** Adds memory to the next send. It must stay as it is until `onSent` or `onClosed`. */
  addPiece(address: number, bytes: number): void;
  /** Sends the pieces just added. No other socket is used in between. */
  send(): void;
  /**
   * A figure that changes for as long as the peer sends or takes bytes. It asks the kernel, whose
   * buffer a slow reader may drain for many seconds before a send completes. It is NaN during a
   * TLS handshake, which has a time limit of its own: a busy peer may compute for seconds.
   */
  measureProgress(): number;
  /** Asks the kernel whether so much is still undelivered that a further send might have to wait. */
  isBackedUp(): boolean;
  /** Abandons whatever is outstanding. Bytes already reported as sent are still delivered. */
  close(): void;
}

/** Whether a TLS client is asked for a certificate, and must show one. */
export type CertificateDemand = "none" | "optional" | "required";

/** A listener in the `default` mode makes the demand of `ssl_verify_mode`. */
export type TlsMode = "off" | "default" | CertificateDemand;

/** The addon's handles, which any thread may use. */
export type TlsContexts = Record<Exclude<TlsMode, "off">, number>;

export interface SocketBuffers {
  /** `add` counts memory that is not a buffer. A negative amount releases. */
  readonly input: BufferSource & { add(bytes: number): void };
  readonly output: BufferSource;
}

export interface Network {
  /** The most that a shared buffer takes, and a TLS send encrypts, from now on. */
  portionBytes: number;
  /**
   * Calls back once: when a client may be waiting, or with a negative errno if it cannot wait. The
   * kernel wakes one thread for each client.
   */
  awaitClient(listenerFd: number, onWaiting: (errno?: number) => void): void;
  /** Ends every wait for a client without calling back, so that the listeners can be closed. */
  stopAwaitingClients(): void;
  /** Returns a descriptor, which any thread of the server may open, or a negative errno. */
  accept(listenerFd: number): number;
  /** As `stats conns` prints it, or empty for a unix socket. The descriptor must be open. */
  describePeer(fd: number): string;
  /** Closes an accepted descriptor, with these last words. */
  turnAway(fd: number, text: string): void;
  /** Takes over an accepted descriptor. TLS keeps its records in `buffers`. */
  open(fd: number, tls: TlsMode, handler: SocketHandler, buffers: SocketBuffers): Socket;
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

/** `portable` is epoll for sockets, with Linux AIO and threads for files. */
export type EngineKind = "uring" | "portable";

export interface BackendOptions {
  kind: EngineKind;
  /** Ringing it from any thread causes a turn. */
  doorbellFd: number;
  /** The handle of the server's ClientSockets. */
  clientSockets: number;
  readAreaBytes: number;
  tls: TlsContexts | undefined;
  onTlsHandshakeError(): void;
  /** For tests: bits of io_uring's features to do without, as an older kernel would. */
  ignoredFeatures?: number;
}

export interface Backend {
  readonly network: Network;
  readonly disk: Disk;
  readonly hasRegisteredBuffers: boolean;
  /** Starts turning, and returns at once. An exception in a turn is an uncaught one. */
  run(loop: Loop): void;
  /** Connections opened from now on use this. */
  replaceTls(tls: TlsContexts): void;
  /** Ends the turns, then calls back once the kernel is done with all memory lent to it. */
  stop(stopped: () => void): void;
}

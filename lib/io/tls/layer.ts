import type {
  BackendOptions,
  Clock,
  Network,
  Socket,
  SocketBuffers,
  SocketHandler,
  TlsContexts,
} from "../interfaces";
import { Handshakes } from "./handshakes";
import { TlsOutput } from "./output";
import { type TlsSession, TlsSessions } from "./session";
import { TlsSocket, type TlsSocketOwner } from "./socket";

/** What a thread's TLS sockets share. It lies above the plain sockets, so it suits either engine. */
export class TlsLayer implements TlsSocketOwner {
  readonly sessions: TlsSessions;
  readonly handshakes: Handshakes;
  readonly onHandshakeError: () => void;
  private due: TlsSocket[] = [];

  constructor(
    /** Handshakes that begin from now on use these. */
    public contexts: TlsContexts,
    readonly network: Pick<Network, "portionBytes">,
    clock: Clock,
    options: Pick<BackendOptions, "doorbellFd" | "onTlsHandshakeError">,
  ) {
    this.sessions = new TlsSessions(options.doorbellFd);
    this.handshakes = new Handshakes(clock);
    this.onHandshakeError = () => options.onTlsHandshakeError();
  }

  /** How long the next `work` can wait. */
  get waitMs(): number {
    return this.due.length > 0 ? 0 : this.handshakes.waitMs;
  }

  open(
    mode: keyof TlsContexts,
    handler: SocketHandler,
    buffers: SocketBuffers,
    openPlain: (handler: SocketHandler) => Socket,
  ): Socket {
    const output = new TlsOutput(buffers.output, this.network);
    return new TlsSocket(this, mode, handler, buffers.input, output, openPlain);
  }

  openSession(mode: keyof TlsContexts): TlsSession {
    return this.sessions.open(this.contexts[mode]);
  }

  advanceLater(socket: TlsSocket): void {
    this.due.push(socket);
  }

  /** Once a turn, after its completions. */
  work(): void {
    this.sessions.reportFinishedSteps();
    this.handshakes.work();
    if (this.due.length === 0) return;
    const { due } = this;
    this.due = [];
    for (const socket of due) socket.advance();
  }

  destroy(): void {
    this.sessions.destroy();
  }
}

import { bug } from "../base/bug";
import { LinkedQueue } from "../base/linked-queue";
import { ClientSockets, sendText } from "./client-sockets";
import {
  type Exchange,
  Operation,
  Purpose,
  SharedBuffers,
  isTransient,
  tokenFor,
} from "./exchange";
import {
  type BackendOptions,
  type Clock,
  type InputPreviewer,
  type Network,
  type Socket,
  type SocketBuffers,
  type SocketHandler,
  SocketLimit,
  type TlsMode,
} from "./interfaces";
import { PlainSocket, type SocketOwner } from "./socket";
import { TlsLayer } from "./tls/layer";

/**
 * How many of the sockets that keep filling their buffers may receive in a turn. A small request
 * then finds a buffer free, and waits behind little.
 */
const STREAMS_PER_TURN = 16;

/**
 * Input that reaches a closed socket resets the connection, and the peer may then never see the
 * last replies. So a socket first ends its own side, and discards input until the peer ends too.
 */
const enum Linger {
  MAX_MS = 2000,
  /** For each thread. Beyond it the oldest is closed early, since each one holds a descriptor. */
  MAX_SOCKETS = 64,
}

/** One thread's sockets, on either engine. */
export class EngineNetwork implements Network, SocketOwner {
  portionBytes: number = SocketLimit.RECEIVE_BYTES;
  readonly starved = new LinkedQueue<PlainSocket>();
  readonly streaming = new LinkedQueue<PlainSocket>();
  readonly tls: TlsLayer | undefined;
  private readonly clients: ClientSockets;
  private readonly sockets: (PlainSocket | undefined)[] = [];
  private readonly freeIds: number[] = [];
  /** By the listener's descriptor. */
  private readonly clientWaits = new Map<number, (errno?: number) => void>();
  /** When each must be closed, oldest first. */
  private readonly lingering = new Map<PlainSocket, number>();
  private nextDeadlineMs = Infinity;

  constructor(
    readonly exchange: Exchange,
    private readonly clock: Clock,
    options: BackendOptions,
  ) {
    this.clients = new ClientSockets(options.clientSockets);
    this.tls = options.tls && new TlsLayer(options.tls, this, clock, options);
  }

  awaitClient(listenerFd: number, onWaiting: (errno?: number) => void): void {
    this.clientWaits.set(listenerFd, onWaiting);
    const token = tokenFor(Purpose.LISTENER, listenerFd);
    this.exchange.push(Operation.POLL_SHARED, token, listenerFd, 0, 0, 0);
  }

  stopAwaitingClients(): void {
    for (const fd of this.clientWaits.keys()) {
      this.exchange.cancel(tokenFor(Purpose.NONE, 0), fd, tokenFor(Purpose.LISTENER, fd));
    }
    this.clientWaits.clear();
    // The engine must be done with the descriptors before anyone hears that they can be closed.
    this.exchange.submit();
  }

  accept(listenerFd: number): number {
    return this.clients.accept(listenerFd);
  }

  describePeer(fd: number): string {
    return this.clients.describePeer(fd);
  }

  turnAway(fd: number, text: string): void {
    sendText(fd, text);
    this.clients.hangUp(fd, true);
  }

  open(fd: number, tls: TlsMode, handler: SocketHandler, buffers: SocketBuffers): Socket {
    if (tls === "off") return this.openPlain(fd, handler);
    const layer = this.tls ?? bug("a TLS listener has no certificate");
    return layer.open(tls, handler, buffers, (records) => this.openPlain(fd, records));
  }

  /** Shows the input among the completions that are about to be dispatched. */
  preview(completionCount: number, previewer: InputPreviewer): void {
    const { exchange } = this;
    for (let completion = 0; completion < completionCount; completion++) {
      const bytes = exchange.receivedBytesOf(completion);
      if (bytes === 0) continue;
      const start = exchange.bufferAtOf(completion);
      previewer.previewFirst(exchange.block, start, start + bytes);
    }
    previewer.finish();
  }

  onReceived(id: number, result: number, bufferAt: number): void {
    this.sockets[id]?.onReceived(result, bufferAt);
  }

  onSent(id: number, result: number): void {
    this.sockets[id]?.onSent(result);
  }

  onCancelled(id: number): void {
    this.sockets[id]?.onCancelled();
  }

  onClientWaiting(listenerFd: number, result: number): void {
    const onWaiting = this.clientWaits.get(listenerFd);
    this.clientWaits.delete(listenerFd);
    onWaiting?.(result < 0 && !isTransient(result) ? result : undefined);
  }

  onLingering(socket: PlainSocket): void {
    this.lingering.set(socket, this.clock.nowMs + Linger.MAX_MS);
    this.closeOverdue();
  }

  onGone(socket: PlainSocket, mayHaveInput: boolean): void {
    this.exchange.forget(socket.fd);
    this.clients.hangUp(socket.fd, mayHaveInput);
    this.lingering.delete(socket);
    this.sockets[socket.id] = undefined;
    this.freeIds.push(socket.id);
  }

  /** Returns how many ms may pass before it is called again. */
  endTurn(): number {
    const { starved, streaming, clock } = this;
    if (clock.nowMs >= this.nextDeadlineMs) this.closeOverdue();
    if (!starved.isEmpty || !streaming.isEmpty) this.shareOutBuffers();
    if (!starved.isEmpty || !streaming.isEmpty) return 0;
    return Math.min(this.nextDeadlineMs - clock.nowMs, this.tls?.waitMs ?? Infinity);
  }

  abandon(): void {
    this.stopAwaitingClients();
    for (const socket of this.sockets) socket?.abandon();
    this.tls?.destroy();
  }

  private openPlain(fd: number, handler: SocketHandler): PlainSocket {
    const id = this.freeIds.pop() ?? this.sockets.length;
    return (this.sockets[id] = new PlainSocket(this, id, fd, handler));
  }

  /** A stream that finds no buffer left joins the starved, so nobody waits for long. */
  private shareOutBuffers(): void {
    const { starved, streaming } = this;
    for (let count = 0; count < SharedBuffers.COUNT && !starved.isEmpty; count++) {
      starved.shift()?.receiveNow();
    }
    for (let count = 0; count < STREAMS_PER_TURN && !streaming.isEmpty; count++) {
      streaming.shift()?.receiveNow();
    }
  }

  private closeOverdue(): void {
    this.nextDeadlineMs = Infinity;
    for (const [socket, deadlineMs] of this.lingering) {
      if (deadlineMs > this.clock.nowMs && this.lingering.size <= Linger.MAX_SOCKETS) {
        this.nextDeadlineMs = deadlineMs;
        return;
      }
      this.lingering.delete(socket);
      socket.abandon();
    }
  }
}

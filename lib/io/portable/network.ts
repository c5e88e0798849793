import {
  type BackendOptions,
  type Network,
  type Socket,
  type SocketHandler,
  SocketLimit,
  type TlsMaterial,
  type TlsMode,
} from "../interfaces";
import { Linger } from "../linger";
import { mapBlock } from "../block";
import { Gather } from "./gather";
import { PlainSocket } from "./plain-socket";
import type { NodeSocket, SocketOwner } from "./socket";
import { TlsAcceptor } from "./tls-acceptor";
import { TlsSocket } from "./tls-socket";
import type { Turns } from "./turns";

export class NodeNetwork implements Network, SocketOwner {
  readonly input = mapBlock(SocketLimit.RECEIVE_BYTES);
  readonly gather = new Gather();
  private readonly sockets = new Set<NodeSocket>();
  /** Oldest first. */
  private readonly lingering = new Map<NodeSocket, NodeJS.Timeout>();
  private acceptor: TlsAcceptor | undefined;
  private isAbandoned = false;

  constructor(
    readonly turns: Turns,
    private readonly options: BackendOptions,
  ) {
    if (options.tls !== undefined) this.replaceTls(options.tls);
  }

  open(fd: number, tls: TlsMode, handler: SocketHandler): Socket {
    const socket = this.createSocket(fd, tls, handler);
    this.sockets.add(socket);
    return socket;
  }

  replaceTls(material: TlsMaterial): void {
    this.acceptor = new TlsAcceptor(material, () => {
      if (!this.isAbandoned) this.options.onTlsHandshakeError();
    });
  }

  onLingering(socket: NodeSocket): void {
    this.lingering.set(socket, setTimeout(this.cutOff, Linger.MAX_MS, socket));
    if (this.lingering.size > Linger.MAX_SOCKETS) {
      const [oldest] = this.lingering.keys();
      this.cutOff(oldest);
    }
  }

  onGone(socket: NodeSocket): void {
    clearTimeout(this.lingering.get(socket));
    this.lingering.delete(socket);
    this.sockets.delete(socket);
  }

  abandon(): void {
    this.isAbandoned = true;
    for (const socket of this.sockets) {
      socket.abandon();
      this.onGone(socket);
    }
  }

  private readonly cutOff = (socket: NodeSocket): void => {
    socket.cutOff();
    this.onGone(socket);
  };

  private createSocket(fd: number, tls: TlsMode, handler: SocketHandler): NodeSocket {
    if (tls === "off") return new PlainSocket(this, fd, handler);
    if (this.acceptor === undefined) throw new Error("this backend was created without TLS");
    return new TlsSocket(this, fd, handler, this.acceptor, tls);
  }
}

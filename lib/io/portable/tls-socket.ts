import { Socket as Stream } from "node:net";
import { type SocketHandler, SocketLimit, type TlsMode } from "../interfaces";
import { NodeSocket, type SocketOwner } from "./socket";
import type { TlsAcceptor } from "./tls-acceptor";

/** Two full TLS records. A slow peer makes Node hold this much twice: plain and encrypted. */
const WRITE_BYTES = 32 * 1024;

/** Keeps its handler waiting until the handshake is done, and the client accepted. */
export class TlsSocket extends NodeSocket {
  /** The bare connection at first, and the TLS stream once there is one. */
  protected stream: Stream;
  private isSecure = false;
  private earlyWrite: Buffer | undefined;

  constructor(
    owner: SocketOwner,
    fd: number,
    handler: SocketHandler,
    acceptor: TlsAcceptor,
    mode: Exclude<TlsMode, "off">,
  ) {
    super(owner, handler);
    // A peer that ends before the handshake has nothing to wait for, so it is not left half open.
    this.stream = new Stream({ fd, allowHalfOpen: false });
    this.listenTo(this.stream);
    acceptor.accept(this.stream, mode, (secure) => {
      this.onSecure(secure);
    });
  }

  addPiece(address: number, bytes: number): void {
    this.owner.gather.add(address, bytes, WRITE_BYTES);
  }

  send(): void {
    const bytes = this.owner.gather.take();
    if (this.isClosed) return;
    if (this.isSecure) this.writeCopy(bytes);
    else this.earlyWrite = Buffer.from(bytes);
  }

  protected startReading(): void {
    if (this.isSecure) this.owner.turns.defer(this.read);
  }

  protected override hangUp(): void {
    if (this.isSecure) super.hangUp();
    else this.cutOff();
  }

  private onSecure(secure: Stream): void {
    secure.allowHalfOpen = true;
    this.stream = secure;
    this.isSecure = true;
    this.listenTo(secure);
    secure.on("readable", this.read);
    if (this.earlyWrite !== undefined) this.writeCopy(this.earlyWrite);
    this.earlyWrite = undefined;
  }

  /** Node stops reading from the peer once a little is left here unread. */
  private readonly read = (): void => {
    if (this.isClosed) {
      while (this.stream.read() !== null);
    } else if (this.wantsInput) {
      const bytes = Math.min(this.stream.readableLength, SocketLimit.RECEIVE_BYTES);
      const chunk = this.stream.read(bytes) as Buffer | null;
      if (chunk !== null) this.deliver(chunk.copy(this.owner.input.bytes));
    }
  };
}

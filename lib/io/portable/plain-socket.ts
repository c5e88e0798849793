import { writeSync } from "node:fs";
import { type OnReadOpts, type SocketConstructorOpts, Socket as Stream } from "node:net";
import { type SocketHandler, SocketLimit } from "../interfaces";
import { NodeSocket, type SocketOwner } from "./socket";

/** All that a socket holds on to while its peer is not reading. */
const STALLED_WRITE_BYTES = 2048;

/** Reads into, and writes from, memory that all sockets share. */
export class PlainSocket extends NodeSocket {
  protected readonly stream: Stream;
  private isReading = false;

  constructor(
    owner: SocketOwner,
    private readonly fd: number,
    handler: SocketHandler,
  ) {
    super(owner, handler);
    const options: SocketConstructorOpts & { onread: OnReadOpts } = {
      fd,
      allowHalfOpen: true,
      onread: { buffer: owner.input.bytes, callback: (bytes) => this.onRead(bytes) },
    };
    this.stream = new Stream(options).pause();
    this.listenTo(this.stream);
  }

  addPiece(address: number, bytes: number): void {
    this.owner.gather.add(address, bytes);
  }

  send(): void {
    const bytes = this.owner.gather.take();
    // A destroyed stream has closed the descriptor, whose number may now be another's.
    if (this.isClosed || this.stream.destroyed) return;
    try {
      this.reportSent(writeSync(this.fd, bytes));
    } catch {
      // Only the stream can wait for room. If the fault is a lasting one, it will report that.
      this.writeCopy(bytes.subarray(0, STALLED_WRITE_BYTES));
    }
  }

  protected startReading(): void {
    if (this.isReading) return;
    this.isReading = true;
    this.stream.resume();
  }

  /** Returns whether to go on reading. */
  private onRead(bytes: number): boolean {
    this.deliver(bytes);
    this.isReading = this.wantsInput || this.isClosed;
    if (!this.isReading || bytes < SocketLimit.RECEIVE_BYTES) return this.isReading;

    // Left to itself, Node would fill the buffer 32 times over before it looked at another socket.
    this.isReading = false;
    this.owner.turns.defer(() => {
      this.startReading();
    });
    return false;
  }
}

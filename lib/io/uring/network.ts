import {
  type Clock,
  type InputPreviewer,
  type Network,
  type Socket,
  type SocketHandler,
  SocketLimit,
  type TlsMode,
} from "../interfaces";
import { Linger } from "../linger";
import { LinkedQueue } from "../../base/linked-queue";
import { mapBlock } from "../block";
import type { Ring } from "./ring";
import { RingSocket, type SocketOwner } from "./socket";

const enum Buffers {
  COUNT = 128,
  /**
   * How many go each turn to sockets that keep filling them. A small request then finds one free,
   * and waits behind little.
   */
  FOR_STREAMS = 16,
  /** A small request touches only a buffer's first cache line. Staggered, those all stay cached. */
  STRIDE_BYTES = SocketLimit.RECEIVE_BYTES + 64,
}

export class RingNetwork implements Network, SocketOwner {
  readonly starved = new LinkedQueue<RingSocket>();
  readonly streaming = new LinkedQueue<RingSocket>();
  private readonly buffers = mapBlock(Buffers.COUNT * Buffers.STRIDE_BYTES);
  private readonly sockets: (RingSocket | undefined)[] = [];
  private readonly freeSlots: number[] = [];
  /** When each must be closed, oldest first. */
  private readonly lingering = new Map<RingSocket, number>();
  private nextDeadlineMs = Infinity;

  constructor(
    readonly ring: Ring,
    private readonly clock: Clock,
  ) {
    ring.provideBuffers(
      this.buffers,
      Buffers.COUNT,
      SocketLimit.RECEIVE_BYTES,
      Buffers.STRIDE_BYTES,
    );
  }

  open(fd: number, tls: TlsMode, handler: SocketHandler): Socket {
    if (tls !== "off") throw new Error("this backend was created without TLS");
    const slot = this.freeSlots.pop() ?? this.sockets.length;
    const socket = new RingSocket(this, slot, fd, handler);
    this.sockets[slot] = socket;
    return socket;
  }

  /** Shows the input among the completions that are about to be dispatched. */
  preview(completionCount: number, previewer: InputPreviewer): void {
    const { ring } = this;
    for (let completion = 0; completion < completionCount; completion++) {
      const bytes = ring.receivedBytesOf(completion);
      if (bytes === 0) continue;
      const start = ring.bufferOf(completion) * Buffers.STRIDE_BYTES;
      previewer.previewFirst(this.buffers, start, start + bytes);
    }
    previewer.finish();
  }

  onReceived(slot: number, result: number, buffer: number): void {
    this.sockets[slot]?.onReceived(result, this.buffers, buffer * Buffers.STRIDE_BYTES);
  }

  onSent(slot: number, result: number): void {
    this.sockets[slot]?.onSent(result);
  }

  onCancelled(slot: number): void {
    this.sockets[slot]?.onCancelled();
  }

  onLingering(socket: RingSocket): void {
    this.lingering.set(socket, this.clock.nowMs + Linger.MAX_MS);
    this.closeOverdue();
  }

  onGone(socket: RingSocket): void {
    this.lingering.delete(socket);
    this.sockets[socket.slot] = undefined;
    this.freeSlots.push(socket.slot);
  }

  /** Returns how many ms may pass before it is called again. */
  endTurn(): number {
    if (this.clock.nowMs >= this.nextDeadlineMs) this.closeOverdue();
    const { starved, streaming } = this;
    if (!starved.isEmpty || !streaming.isEmpty) this.shareOutBuffers();
    return starved.isEmpty && streaming.isEmpty ? this.nextDeadlineMs - this.clock.nowMs : 0;
  }

  abandon(): void {
    for (const socket of this.sockets) socket?.abandon();
  }

  /** A stream that finds no buffer left joins the starved, so nobody waits for long. */
  private shareOutBuffers(): void {
    const { starved, streaming } = this;
    for (let count = 0; count < Buffers.COUNT && !starved.isEmpty; count++) {
      starved.shift()?.receiveNow();
    }
    for (let count = 0; count < Buffers.FOR_STREAMS && !streaming.isEmpty; count++) {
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

import type { Socket as Stream } from "node:net";
import { NO_HANDLER } from "../inert";
import type { Socket, SocketHandler } from "../interfaces";
import type { Block } from "../block";
import type { Gather } from "./gather";
import type { Turns } from "./turns";

/** What a socket needs of the network that holds it. */
export interface SocketOwner {
  readonly turns: Turns;
  /** Where input is put for the length of `onData`. */
  readonly input: Block;
  readonly gather: Gather;
  onLingering(socket: NodeSocket): void;
  onGone(socket: NodeSocket): void;
}

/** What plain and TLS sockets share: ending, failing and closing on one of Node's streams. */
export abstract class NodeSocket implements Socket {
  protected abstract stream: Stream;
  protected wantsInput = false;
  protected isClosed = false;
  private hasEnded = false;
  private isBroken = false;

  constructor(
    protected readonly owner: SocketOwner,
    private handler: SocketHandler,
  ) {}

  abstract addPiece(address: number, bytes: number): void;
  abstract send(): void;
  /** Sees to it that input, if any comes, reaches `deliver`. */
  protected abstract startReading(): void;

  receive(): void {
    if (this.isClosed || this.wantsInput) return;
    this.wantsInput = true;
    if (this.hasEnded) this.owner.turns.defer(this.deliverEnd);
    else this.startReading();
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.owner.turns.defer(() => {
      const handler = this.handler;
      this.handler = NO_HANDLER;
      handler.onClosed();
    });
    if (this.stream.destroyed) this.owner.onGone(this);
    else this.hangUp();
  }

  /** Closes without lingering, and without another word to the handler. */
  abandon(): void {
    this.handler = NO_HANDLER;
    this.isClosed = true;
    this.cutOff();
  }

  /** Closes the descriptor now. */
  cutOff(): void {
    this.stream.destroy();
  }

  protected hangUp(): void {
    this.stream.end();
    this.startReading();
    this.owner.onLingering(this);
  }

  protected listenTo(stream: Stream): void {
    stream.on("end", () => {
      this.hasEnded = true;
      this.deliverEnd();
    });
    stream.on("error", () => stream.destroy());
    stream.on("close", () => {
      if (this.isClosed) this.owner.onGone(this);
      else this.fail();
    });
  }

  /** Hands over the first bytes of the owner's input block. */
  protected deliver(bytes: number): void {
    if (!this.joinTurn()) return;
    this.wantsInput = false;
    this.handler.onData(this.owner.input, 0, bytes);
  }

  /** Writes a copy, which the stream keeps for as long as the peer is slow. */
  protected writeCopy(bytes: Buffer): void {
    const count = bytes.length;
    this.stream.write(Buffer.from(bytes), (error) => {
      // A stream that is destroyed under a write may report that write as a success.
      if (error || this.stream.destroyed) this.cutOff();
      else this.reportSent(count);
    });
  }

  protected reportSent(bytes: number): void {
    this.owner.turns.defer(() => {
      if (this.joinTurn()) this.handler.onSent(bytes);
    });
  }

  private readonly deliverEnd = (): void => {
    if (!this.wantsInput || !this.joinTurn()) return;
    this.wantsInput = false;
    this.handler.onEnd();
  };

  private fail(): void {
    if (!this.joinTurn()) return;
    this.isBroken = true;
    this.handler.onError();
  }

  /** Returns whether the handler still listens: beginning the turn may have closed the socket. */
  private joinTurn(): boolean {
    if (!this.isClosed) this.owner.turns.join();
    return !this.isClosed && !this.isBroken;
  }
}

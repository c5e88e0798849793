import { constants } from "node:os";
import { describeErrno } from "../base/errno";
import type { Linked, LinkedQueue } from "../base/linked-queue";
import { countUndeliveredBytes, endOutput } from "./client-sockets";
import { type Exchange, Operation, Purpose, isTransient, tokenFor } from "./exchange";
import { NO_HANDLER } from "./inert";
import type { Socket, SocketHandler } from "./interfaces";

const { ECONNRESET, ENOBUFS, EPIPE } = constants.errno;

/** Well under the kernel's smallest usual buffer, and over what a late acknowledgement leaves. */
const BACKED_UP_BYTES = 32 * 1024;

/** What a socket needs of the network that holds it. */
export interface SocketOwner {
  readonly exchange: Exchange;
  readonly portionBytes: number;
  /** For sockets that found no buffer free. */
  readonly starved: LinkedQueue<PlainSocket>;
  /** For sockets that have just filled a buffer, and so most likely have more. */
  readonly streaming: LinkedQueue<PlainSocket>;
  onLingering(socket: PlainSocket): void;
  /** The owner closes the descriptor. */
  onGone(socket: PlainSocket, mayHaveInput: boolean): void;
}

/**
 * A socket only moves down this list. Its descriptor and id are given up last of all, when the
 * kernel holds no operation that could otherwise be taken for the next connection's.
 */
const enum State {
  OPEN,
  /** The handler has been told, and is yet to close. */
  BROKEN,
  /** Cancelling, before the handler is told that it is closed. */
  CLOSING,
  /** Discarding input: see `Linger` in network.ts. */
  LINGERING,
  /** Cancelling, before the descriptor is closed. */
  LEAVING,
  GONE,
}

export class PlainSocket implements Socket, Linked<PlainSocket> {
  nextInQueue: PlainSocket | undefined = undefined;
  readonly neededBytes = 0;
  private readonly exchange: Exchange;
  private state = State.OPEN;
  private isQueued = false;
  private isReceiving = false;
  private isSending = false;
  private cancelsInFlight = 0;
  private filledLastBuffer = false;
  private mayGetInput = true;
  /** Where the next receive goes, if not to a shared buffer. */
  private intoAddress = NaN;
  private intoBytes = 0;
  private movedBytes = 0;

  constructor(
    private readonly owner: SocketOwner,
    readonly id: number,
    readonly fd: number,
    private handler: SocketHandler,
  ) {
    this.exchange = owner.exchange;
  }

  receive(): void {
    if (this.state === State.OPEN) this.askForInput();
  }

  receiveInto(address: number, bytes: number): void {
    if (this.state !== State.OPEN) return;
    this.intoAddress = address;
    this.intoBytes = bytes;
    this.askForInput();
  }

  addPiece(address: number, bytes: number): void {
    if (this.state === State.OPEN) this.exchange.addPiece(address, bytes);
  }

  send(): void {
    if (this.state !== State.OPEN) return;
    this.isSending = true;
    this.exchange.send(tokenFor(Purpose.SEND, this.id), this.fd);
  }

  measureProgress(): number {
    return this.state === State.OPEN ? this.movedBytes - countUndeliveredBytes(this.fd) : 0;
  }

  isBackedUp(): boolean {
    return this.state === State.OPEN && countUndeliveredBytes(this.fd) > BACKED_UP_BYTES;
  }

  close(): void {
    if (this.state < State.CLOSING) this.beginCancelling(State.CLOSING);
  }

  /** Closes without lingering, and without another word to the handler. */
  abandon(): void {
    this.handler = NO_HANDLER;
    if (this.state < State.LEAVING) this.beginCancelling(State.LEAVING);
  }

  /** Its place in a queue has come up. */
  receiveNow(): void {
    this.isQueued = false;
    if (this.state === State.OPEN || this.state === State.LINGERING) {
      this.pushReceive(Operation.RECEIVE);
    }
  }

  onReceived(result: number, bufferAt: number): void {
    this.isReceiving = false;
    this.filledLastBuffer = result >= this.owner.portionBytes;
    if (result <= 0 || this.state !== State.OPEN) return this.onNoData(result);
    this.movedBytes += result;
    if (this.intoBytes === 0) {
      this.handler.onData(this.exchange.block, bufferAt, bufferAt + result);
    } else {
      this.intoBytes = 0;
      this.handler.onFilled(result);
    }
  }

  onSent(result: number): void {
    this.isSending = false;
    if (this.state !== State.OPEN) this.continueCancelling();
    else if (result <= 0) this.fail(result);
    else {
      this.movedBytes += result;
      this.handler.onSent(result);
    }
  }

  onCancelled(): void {
    this.cancelsInFlight--;
    this.continueCancelling();
  }

  private askForInput(): void {
    if (this.isQueued || this.isReceiving) return;
    if (this.filledLastBuffer) this.joinQueue(this.owner.streaming);
    else this.pushReceive(Operation.RECEIVE_WHEN_READY);
  }

  private joinQueue(queue: LinkedQueue<PlainSocket>): void {
    this.isQueued = true;
    queue.push(this);
  }

  private pushReceive(operation: Operation): void {
    this.isReceiving = true;
    const { exchange, fd, intoAddress, intoBytes } = this;
    const token = tokenFor(Purpose.RECEIVE, this.id);
    if (intoBytes === 0) exchange.push(operation, token, fd, 0, 0, 0);
    else exchange.push(Operation.RECEIVE_INTO, token, fd, 0, intoAddress, intoBytes);
  }

  /** A receive ended with nothing for the handler's `onData`. */
  private onNoData(result: number): void {
    if (this.state !== State.OPEN && this.state !== State.LINGERING) {
      this.continueCancelling();
    } else if (result === -ENOBUFS) {
      this.joinQueue(this.owner.starved);
    } else if (result > 0 || isTransient(result)) {
      this.askForInput();
    } else if (this.state === State.LINGERING) {
      this.mayGetInput = false;
      this.leave();
    } else if (result === 0) {
      this.mayGetInput = false;
      this.handler.onEnd();
    } else {
      this.fail(result);
    }
  }

  private fail(errno: number): void {
    this.state = State.BROKEN;
    this.mayGetInput = false;
    const hasLeft = errno === -ECONNRESET || errno === -EPIPE;
    this.handler.onError(hasLeft ? undefined : describeErrno(errno));
  }

  private beginCancelling(state: State): void {
    this.state = state;
    this.intoBytes = 0;
    if (this.isReceiving || this.isSending) {
      this.cancelOperations();
    } else {
      // Going through the engine keeps `onClosed` from being called inside `close`.
      this.cancelsInFlight++;
      this.exchange.push(Operation.NOTHING, tokenFor(Purpose.CLOSE, this.id), -1, 0, 0, 0);
    }
  }

  private cancelOperations(): void {
    if (this.isReceiving) this.cancel(Purpose.RECEIVE);
    if (this.isSending) this.cancel(Purpose.SEND);
  }

  private cancel(purpose: Purpose): void {
    this.cancelsInFlight++;
    this.exchange.cancel(tokenFor(Purpose.CLOSE, this.id), this.fd, tokenFor(purpose, this.id));
  }

  private continueCancelling(): void {
    if (this.state === State.BROKEN || this.cancelsInFlight > 0) return;
    if (this.isReceiving || this.isSending) {
      // A cancel misses an operation that has just been woken, which may then go back to sleep.
      this.cancelOperations();
      return;
    }
    const handler = this.handler;
    this.handler = NO_HANDLER;
    if (this.state === State.CLOSING && this.mayGetInput && endOutput(this.fd)) {
      this.state = State.LINGERING;
      this.askForInput();
      this.owner.onLingering(this);
    } else {
      this.leave();
    }
    handler.onClosed();
  }

  private leave(): void {
    this.state = State.GONE;
    this.owner.onGone(this, this.mayGetInput);
  }
}

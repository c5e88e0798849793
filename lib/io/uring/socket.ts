import { constants } from "node:os";
import { NO_HANDLER } from "../inert";
import { type Socket, type SocketHandler, SocketLimit } from "../interfaces";
import type { Linked, LinkedQueue } from "../../base/linked-queue";
import type { Block } from "../block";
import { addon } from "../native";
import { Operation, Purpose, type Ring, isTransient, tokenFor } from "./ring";

interface HangUpAddon {
  /** shutdown(SHUT_WR). Returns false if the connection is already gone. */
  endOutput(fd: number): boolean;
  /** Discards the input that has arrived, and closes the descriptor. */
  hangUp(fd: number): void;
}

const native = addon as HangUpAddon;
const { ENOBUFS } = constants.errno;

/** What a socket needs of the network that holds it. */
export interface SocketOwner {
  readonly ring: Ring;
  /** For sockets that found no buffer free. */
  readonly starved: LinkedQueue<RingSocket>;
  /** For sockets that have just filled a buffer, and so most likely have more. */
  readonly streaming: LinkedQueue<RingSocket>;
  onLingering(socket: RingSocket): void;
  onGone(socket: RingSocket): void;
}

/**
 * A socket only moves down this list. Its descriptor and slot are given up last of all, when the
 * kernel holds no operation that could otherwise be taken for the next connection's.
 */
const enum State {
  OPEN,
  /** The handler has been told, and is yet to close. */
  BROKEN,
  /** Cancelling, before the handler is told that it is closed. */
  CLOSING,
  /** Discarding input: see `Linger`. */
  LINGERING,
  /** Cancelling, before the descriptor is closed. */
  LEAVING,
  GONE,
}

export class RingSocket implements Socket, Linked<RingSocket> {
  nextInQueue: RingSocket | undefined = undefined;
  private readonly ring: Ring;
  private state = State.OPEN;
  private isQueued = false;
  private isReceiving = false;
  private isSending = false;
  private cancelsInFlight = 0;
  private filledLastBuffer = false;
  private mayGetInput = true;

  constructor(
    private readonly owner: SocketOwner,
    readonly slot: number,
    private readonly fd: number,
    private handler: SocketHandler,
  ) {
    this.ring = owner.ring;
  }

  receive(): void {
    if (this.state === State.OPEN) this.askForInput();
  }

  addPiece(address: number, bytes: number): void {
    if (this.state === State.OPEN) this.ring.addPiece(address, bytes);
  }

  send(): void {
    if (this.state !== State.OPEN) return;
    this.isSending = true;
    this.ring.send(tokenFor(Purpose.SEND, this.slot), this.fd);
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

  onReceived(result: number, block: Block, start: number): void {
    this.isReceiving = false;
    this.filledLastBuffer = result >= SocketLimit.RECEIVE_BYTES;
    if (result > 0 && this.state === State.OPEN) this.handler.onData(block, start, start + result);
    else this.onNoData(result);
  }

  onSent(result: number): void {
    this.isSending = false;
    if (this.state !== State.OPEN) this.continueCancelling();
    else if (result > 0) this.handler.onSent(result);
    else this.fail();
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

  private joinQueue(queue: LinkedQueue<RingSocket>): void {
    this.isQueued = true;
    queue.push(this);
  }

  private pushReceive(operation: Operation): void {
    this.isReceiving = true;
    this.ring.push(operation, tokenFor(Purpose.RECEIVE, this.slot), this.fd, 0, 0, 0);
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
      this.leave();
    } else if (result === 0) {
      this.mayGetInput = false;
      this.handler.onEnd();
    } else {
      this.fail();
    }
  }

  private fail(): void {
    this.state = State.BROKEN;
    this.mayGetInput = false;
    this.handler.onError();
  }

  private beginCancelling(state: State): void {
    this.state = state;
    if (this.isReceiving || this.isSending) {
      this.cancelOperations();
    } else {
      // Going through the ring keeps `onClosed` from being called inside `close`.
      this.cancelsInFlight++;
      this.ring.push(Operation.NOTHING, tokenFor(Purpose.CLOSE, this.slot), -1, 0, 0, 0);
    }
  }

  private cancelOperations(): void {
    if (this.isReceiving) this.cancel(Purpose.RECEIVE);
    if (this.isSending) this.cancel(Purpose.SEND);
  }

  private cancel(purpose: Purpose): void {
    this.cancelsInFlight++;
    this.ring.cancel(tokenFor(Purpose.CLOSE, this.slot), tokenFor(purpose, this.slot));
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
    if (this.state === State.CLOSING && this.mayGetInput && native.endOutput(this.fd)) {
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
    native.hangUp(this.fd);
    this.owner.onGone(this);
  }
}

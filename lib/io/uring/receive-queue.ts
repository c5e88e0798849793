export interface Receiver {
  nextInQueue: Receiver | undefined;
  /** Its place in the queue has come up. */
  receiveNow(): void;
}

/** Sockets that have input waiting, first come first served. It allocates nothing. */
export class ReceiveQueue {
  private first: Receiver | undefined = undefined;
  private last: Receiver | undefined = undefined;

  get isEmpty(): boolean {
    return this.first === undefined;
  }

  push(receiver: Receiver): void {
    receiver.nextInQueue = undefined;
    if (this.last === undefined) this.first = receiver;
    else this.last.nextInQueue = receiver;
    this.last = receiver;
  }

  shift(): Receiver | undefined {
    const receiver = this.first;
    if (receiver === undefined) return undefined;
    this.first = receiver.nextInQueue;
    if (this.first === undefined) this.last = undefined;
    receiver.nextInQueue = undefined;
    return receiver;
  }
}

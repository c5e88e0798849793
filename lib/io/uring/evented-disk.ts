import type { EventedDisk } from "../portable/backend";
import type { Turns } from "../portable/turns";
import { type Watcher, watchReadable } from "../readiness";
import { RingDisk } from "./disk";
import { type CompletionHandler, type Purpose, Ring } from "./ring";

/** A disk on a ring that Node's event loop waits for, for when the sockets have to be Node's. */
export class EventedRingDisk extends RingDisk implements EventedDisk, CompletionHandler {
  private readonly watcher: Watcher;
  private stopped: (() => void) | undefined;

  constructor(turns: Turns, readAreaBytes: number) {
    super(new Ring(false), readAreaBytes);
    this.watcher = watchReadable(this.ring.fd, () => {
      turns.join();
      this.ring.dispatch(this.ring.enter(0), this);
      this.finishStopping();
    });
  }

  onCompletion(_purpose: Purpose, slot: number, result: number): void {
    this.onTransferred(slot, result);
  }

  submit(): void {
    this.ring.submit();
  }

  stop(stopped: () => void): void {
    this.stopped = stopped;
    this.abandon();
    this.submit();
    this.finishStopping();
  }

  private finishStopping(): void {
    if (this.stopped === undefined || this.ring.inFlight > 0) return;
    this.watcher.stop();
    this.ring.destroy();
    this.stopped();
  }
}

import { NO_LOOP } from "../inert";
import type { Loop } from "../interfaces";

/** Node takes a longer delay for 1 ms. */
const TIMER_MAX_MS = 2 ** 31 - 1;

/**
 * Makes turns out of Node's event loop. The first event of an iteration begins one, the rest join
 * it, and an immediate ends it, so that what they all produce still goes out in one batch.
 */
export class Turns {
  private loop = NO_LOOP;
  private isOpen = false;
  private wantsAnother = false;
  private deferred: (() => void)[] = [];
  private ending: NodeJS.Immediate | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private stopped: (() => void) | undefined = undefined;

  start(loop: Loop): void {
    this.loop = loop;
    this.wake();
  }

  /** Calls back between two turns, after which the loop gets no more. */
  stop(stopped: () => void): void {
    this.stopped = stopped;
    this.scheduleEnd();
  }

  /** To be called before a completion is delivered from one of Node's callbacks. */
  join(): void {
    this.begin();
    this.scheduleEnd();
  }

  /** Causes a turn that begins after this call. */
  wake(): void {
    if (this.isOpen) this.wantsAnother = true;
    else this.scheduleEnd();
  }

  /** Delivers a completion soon, within a turn, but not from inside the caller. */
  defer(deliver: () => void): void {
    this.deferred.push(deliver);
    this.scheduleEnd();
  }

  private begin(): void {
    if (this.isOpen) return;
    this.isOpen = true;
    this.wantsAnother = false;
    this.loop.beginTurn();
  }

  private readonly scheduleEnd = (): void => {
    this.ending ??= setImmediate(this.end);
  };

  private readonly end = (): void => {
    this.ending = undefined;
    this.begin();
    const due = this.deferred;
    this.deferred = [];
    for (const deliver of due) deliver();
    const waitMs = this.loop.endTurn();
    this.isOpen = false;

    clearTimeout(this.timer);
    if (this.stopped !== undefined) this.finishStopping(this.stopped);
    else if (waitMs <= 0 || this.wantsAnother) this.scheduleEnd();
    else if (waitMs <= TIMER_MAX_MS) this.timer = setTimeout(this.scheduleEnd, Math.ceil(waitMs));
  };

  private finishStopping(stopped: () => void): void {
    this.loop = NO_LOOP;
    this.stopped = undefined;
    stopped();
  }
}

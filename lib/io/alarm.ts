import { closeSync } from "node:fs";
import { type Exchange, Operation, Purpose, tokenFor } from "./exchange";
import type { Clock } from "./interfaces";
import { addon } from "./native";

interface AlarmAddon {
  /** A timerfd, which is readable from when it goes off until it is set again. */
  createAlarm(): number;
  setAlarm(fd: number, afterUs: number): void;
}

const native = addon as AlarmAddon;

/** A shorter wait is seldom cut short twice, so the alarm would save nothing. */
const WAIT_MIN_MS = 2;
const WAIT_MAX_MS = 24 * 60 * 60 * 1000;

/**
 * Ends a thread's longer waits. A wait with a timeout of its own starts and cancels a timer in the
 * kernel, which in a virtual machine adds a tenth to the cost of a request that finds the thread
 * asleep. The alarm is set once for a deadline, however many requests come before that.
 */
export class Alarm {
  private readonly fd = native.createAlarm();
  /** Infinity while it is not being waited for. */
  private dueAtMs = Infinity;

  constructor(
    private readonly exchange: Exchange,
    private readonly clock: Clock,
  ) {}

  /** Takes over a wait if that pays, and returns the timeout that the engine then needs. */
  cover(waitMs: number): number {
    if (waitMs < WAIT_MIN_MS || waitMs > WAIT_MAX_MS) return waitMs;
    const dueAtMs = this.clock.nowMs + waitMs;
    // Going off too early costs only a turn, which sets it again.
    if (dueAtMs + 1 > this.dueAtMs) return Infinity;
    const { fd } = this;
    native.setAlarm(fd, Math.ceil(1000 * waitMs));
    if (this.dueAtMs === Infinity)
      this.exchange.push(Operation.POLL, tokenFor(Purpose.ALARM, 0), fd, 0, 0, 0);
    this.dueAtMs = dueAtMs;
    return Infinity;
  }

  onGoneOff(): void {
    this.dueAtMs = Infinity;
  }

  cancel(): void {
    if (this.dueAtMs === Infinity) return;
    this.exchange.cancel(tokenFor(Purpose.NONE, 0), this.fd, tokenFor(Purpose.ALARM, 0));
  }

  /** Once the engine has nothing in flight. */
  close(): void {
    closeSync(this.fd);
  }
}

import { getSystemErrorName } from "node:util";
import { SystemClock } from "../clock";
import { NO_LOOP } from "../inert";
import type { Backend, BackendOptions, Loop } from "../interfaces";
import { mapBlock } from "../block";
import { EVENT_LOOP_FD } from "../readiness";
import { RingDisk } from "./disk";
import { RingNetwork } from "./network";
import { type CompletionHandler, Operation, Purpose, Ring, isTransient, tokenFor } from "./ring";

/** How long turns may keep Node's timers and V8's tasks from running. */
const SLICE_MS = 50;

/**
 * Sockets and disk on one ring, on which the thread sleeps. Node's event loop is just one more
 * thing that the ring waits for: without that, an idle thread could never be terminated.
 */
export class UringBackend implements Backend, CompletionHandler {
  readonly network: RingNetwork;
  readonly disk: RingDisk;
  readonly hasRegisteredBuffers: boolean;
  private readonly ring = new Ring(true);
  private readonly clock = new SystemClock(0);
  private readonly doorbellFd: number;
  private readonly doorbellCount = mapBlock(8);
  private loop = NO_LOOP;
  private isReadingDoorbell = false;
  private isPollingEventLoop = false;
  private nextSlice: NodeJS.Immediate | undefined = undefined;
  private isStopping = false;

  constructor(options: BackendOptions) {
    this.doorbellFd = options.doorbellFd;
    this.network = new RingNetwork(this.ring, this.clock);
    this.disk = new RingDisk(this.ring, options.readAreaBytes);
    this.hasRegisteredBuffers = this.disk.hasRegisteredBuffers;
  }

  run(loop: Loop): void {
    this.loop = loop;
    this.nextSlice = setImmediate(this.runSlice);
  }

  replaceTls(): void {
    throw new Error("this backend was created without TLS");
  }

  stop(stopped: () => void): void {
    this.isStopping = true;
    clearImmediate(this.nextSlice);
    // This may be the middle of a turn, which has to end first.
    setImmediate(() => {
      this.network.abandon();
      this.disk.abandon();
      this.drain(stopped);
    });
  }

  onCompletion(purpose: Purpose, slot: number, result: number, buffer: number): void {
    switch (purpose) {
      case Purpose.RECEIVE:
        this.network.onReceived(slot, result, buffer);
        break;
      case Purpose.SEND:
        this.network.onSent(slot, result);
        break;
      case Purpose.CLOSE:
        this.network.onCancelled(slot);
        break;
      case Purpose.DISK:
        this.disk.onTransferred(slot, result);
        break;
      case Purpose.DOORBELL:
        this.isReadingDoorbell = false;
        this.checkWakeUp(result);
        break;
      case Purpose.EVENT_LOOP:
        this.isPollingEventLoop = false;
        this.checkWakeUp(result);
        break;
      case Purpose.NONE:
        break;
    }
  }

  private readonly runSlice = (): void => {
    const { ring, clock, loop, network } = this;
    if (!this.isPollingEventLoop) this.pollEventLoop();
    clock.tick();
    const endMs = clock.nowMs + SLICE_MS;
    // Whatever Node ran since the last slice may have left work for the loop.
    let waitMs = 0;
    do {
      if (!this.isReadingDoorbell) this.readDoorbell();
      const count = ring.enter(waitMs);
      clock.tick();
      loop.beginTurn();
      if (count > 1 && loop.previewer) network.preview(count, loop.previewer);
      ring.dispatch(count, this);
      waitMs = Math.min(loop.endTurn(), network.endTurn());
    } while (clock.nowMs < endMs && this.isPollingEventLoop && !this.isStopping);
    ring.submit();
    if (!this.isStopping) this.nextSlice = setImmediate(this.runSlice);
  };

  private readDoorbell(): void {
    const { address, sizeBytes } = this.doorbellCount;
    const token = tokenFor(Purpose.DOORBELL, 0);
    this.isReadingDoorbell = true;
    this.ring.push(Operation.READ, token, this.doorbellFd, 0, address, sizeBytes);
  }

  private pollEventLoop(): void {
    this.isPollingEventLoop = true;
    this.ring.push(Operation.POLL, tokenFor(Purpose.EVENT_LOOP, 0), EVENT_LOOP_FD, 0, 0, 0);
  }

  /** Asking again after a lasting failure would spin for ever. */
  private checkWakeUp(result: number): void {
    if (result < 0 && !isTransient(result) && !this.isStopping) {
      throw new Error(`cannot wait for a wake-up: ${getSystemErrorName(result)}`);
    }
  }

  /** Waits in slices, so that a disk that never answers does not also stop Node. */
  private drain(stopped: () => void): void {
    const ring = this.ring;
    const unheeded = tokenFor(Purpose.NONE, 0);
    if (this.isReadingDoorbell) ring.cancel(unheeded, tokenFor(Purpose.DOORBELL, 0));
    if (this.isPollingEventLoop) ring.cancel(unheeded, tokenFor(Purpose.EVENT_LOOP, 0));
    if (ring.inFlight > 0) {
      ring.dispatch(ring.enter(SLICE_MS), this);
      setImmediate(() => {
        this.drain(stopped);
      });
      return;
    }
    ring.destroy();
    stopped();
  }
}

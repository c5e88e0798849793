import { getSystemErrorName } from "node:util";
import { bug } from "../base/bug";
import { Alarm } from "./alarm";
import { mapBlock } from "./block";
import { SystemClock } from "./clock";
import { EngineDisk } from "./disk";
import {
  type CompletionHandler,
  EVENT_LOOP_FD,
  Exchange,
  Operation,
  Purpose,
  isTransient,
  tokenFor,
} from "./exchange";
import { NO_LOOP } from "./inert";
import type { Backend, BackendOptions, Loop, TlsContexts } from "./interfaces";
import { EngineNetwork } from "./network";

/** How long turns may keep Node's timers and V8's tasks from running. */
const SLICE_MS = 50;

/**
 * One thread's sockets and disk, on one of the addon's engines, in which the thread sleeps. Node's
 * event loop is just one more thing that the engine waits for: without that, an idle thread could
 * never be terminated.
 */
export class EngineBackend implements Backend, CompletionHandler {
  readonly network: EngineNetwork;
  readonly disk: EngineDisk;
  readonly hasRegisteredBuffers: boolean;
  private readonly exchange: Exchange;
  private readonly clock = new SystemClock(0);
  private readonly alarm: Alarm;
  private readonly doorbellFd: number;
  private readonly doorbellCount = mapBlock(8);
  private loop = NO_LOOP;
  private isReadingDoorbell = false;
  private isPollingEventLoop = false;
  private nextSlice: NodeJS.Immediate | undefined = undefined;
  private isStopping = false;

  constructor(options: BackendOptions) {
    this.exchange = new Exchange(options.kind, options.ignoredFeatures);
    this.alarm = new Alarm(this.exchange, this.clock);
    this.doorbellFd = options.doorbellFd;
    this.network = new EngineNetwork(this.exchange, this.clock, options);
    this.disk = new EngineDisk(this.exchange, options.readAreaBytes);
    this.hasRegisteredBuffers = this.disk.hasRegisteredBuffers;
  }

  run(loop: Loop): void {
    this.loop = loop;
    this.nextSlice = setImmediate(this.runSlice);
  }

  replaceTls(tls: TlsContexts): void {
    (this.network.tls ?? bug("this backend was created without TLS")).contexts = tls;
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

  onCompletion(purpose: Purpose, id: number, result: number, bufferAt: number): void {
    switch (purpose) {
      case Purpose.RECEIVE:
        this.network.onReceived(id, result, bufferAt);
        break;
      case Purpose.SEND:
        this.network.onSent(id, result);
        break;
      case Purpose.CLOSE:
        this.network.onCancelled(id);
        break;
      case Purpose.DISK:
        this.disk.onTransferred(id, result);
        break;
      case Purpose.DOORBELL:
        this.isReadingDoorbell = false;
        this.checkWakeUp(result);
        break;
      case Purpose.EVENT_LOOP:
        this.isPollingEventLoop = false;
        this.checkWakeUp(result);
        break;
      case Purpose.LISTENER:
        this.network.onClientWaiting(id, result);
        break;
      case Purpose.ALARM:
        this.alarm.onGoneOff();
        this.checkWakeUp(result);
        break;
      case Purpose.NONE:
        break;
    }
  }

  private readonly runSlice = (): void => {
    const { exchange, clock, loop, network, alarm } = this;
    if (!this.isPollingEventLoop) this.pollEventLoop();
    clock.tick();
    const endMs = clock.nowMs + SLICE_MS;
    // Whatever Node ran since the last slice may have left work for the loop.
    let waitMs = 0;
    do {
      if (!this.isReadingDoorbell) this.readDoorbell();
      const count = exchange.enter(alarm.cover(waitMs), network.portionBytes);
      clock.tick();
      loop.beginTurn();
      if (count > 1 && loop.previewer) network.preview(count, loop.previewer);
      exchange.dispatch(count, this);
      network.tls?.work();
      waitMs = Math.min(loop.endTurn(), network.endTurn());
    } while (clock.nowMs < endMs && this.isPollingEventLoop && !this.isStopping);
    exchange.submit();
    if (!this.isStopping) this.nextSlice = setImmediate(this.runSlice);
  };

  private readDoorbell(): void {
    const { address, sizeBytes } = this.doorbellCount;
    const token = tokenFor(Purpose.DOORBELL, 0);
    this.isReadingDoorbell = true;
    this.exchange.push(Operation.AWAIT_DOORBELL, token, this.doorbellFd, 0, address, sizeBytes);
  }

  private pollEventLoop(): void {
    this.isPollingEventLoop = true;
    this.exchange.push(Operation.POLL, tokenFor(Purpose.EVENT_LOOP, 0), EVENT_LOOP_FD, 0, 0, 0);
  }

  /** Asking again after a lasting failure would spin for ever. */
  private checkWakeUp(result: number): void {
    if (result < 0 && !isTransient(result) && !this.isStopping) {
      throw new Error(`cannot wait for a wake-up: ${getSystemErrorName(result)}`);
    }
  }

  /** Waits in slices, so that a disk that never answers does not also stop Node. */
  private drain(stopped: () => void): void {
    const { exchange } = this;
    const unheeded = tokenFor(Purpose.NONE, 0);
    if (this.isReadingDoorbell)
      exchange.cancel(unheeded, this.doorbellFd, tokenFor(Purpose.DOORBELL, 0));
    if (this.isPollingEventLoop)
      exchange.cancel(unheeded, EVENT_LOOP_FD, tokenFor(Purpose.EVENT_LOOP, 0));
    this.alarm.cancel();
    if (exchange.inFlight > 0) {
      exchange.dispatch(exchange.enter(SLICE_MS, this.network.portionBytes), this);
      setImmediate(() => {
        this.drain(stopped);
      });
      return;
    }
    exchange.destroy();
    this.alarm.close();
    stopped();
  }
}

import { constants } from "node:os";
import { getSystemErrorName } from "node:util";
import type { Clock, Network } from "../io/interfaces";
import type { Headcount } from "./headcount";

const REJECTION = "ERROR Too many open connections\r\n";

const enum Accepting {
  /** Lets other work in during a flood. */
  PER_TURN = 64,
  /**
   * A client that hangs up and reconnects may get here before its worker has seen the hang-up. So
   * one that finds the server full waits this long for a place before it is turned away.
   */
  GRACE_MS = 10,
  /** Those in their grace hold descriptors, so beyond this many the oldest goes at once. */
  GRACED_MAX = 8,
  /** How often it looks for a place while it accepts nobody: another thread may free one. */
  FULL_POLL_MS = 10,
  RETRY_AFTER_FAILURE_MS = 50,
  FAILURE_LOG_INTERVAL_MS = 60_000,
}

const { errno: ERRNO } = constants;
/** Node has no names for these two. */
const [ENONET, EHOSTDOWN] = [64, 112];

/** accept(2) passes on the errors of a connection that has died in the queue. The next may be sound. */
const FAULTS_OF_ONE_CLIENT = new Set([
  ...[ERRNO.ECONNABORTED, ERRNO.EINTR, ERRNO.EPROTO, ERRNO.ENOPROTOOPT, ERRNO.EOPNOTSUPP],
  ...[ERRNO.ENETDOWN, ERRNO.ENETUNREACH, ERRNO.EHOSTUNREACH, ENONET, EHOSTDOWN],
]);

export interface AcceptorOwner {
  readonly clock: Clock;
  readonly network: Network;
  /** Has that worker serve the client, which is counted in already. */
  assign(worker: number, fd: number, listener: number): void;
  log(line: string): void;
}

/** One worker's part in accepting clients. Each that takes connections watches every listener. */
export class Acceptor {
  private readonly onWaiting: ((errno?: number) => void)[];
  /** The listeners that may have a client waiting. The rest are being watched. */
  private readonly ready: number[] = [];
  /** Accepted while the server was full, oldest first. */
  private readonly unplaced: { fd: number; listener: number; untilMs: number }[] = [];
  /** Set while it pauses after a failure. */
  private retryAtMs: number | undefined = undefined;
  private failureLoggedAtMs = -Infinity;

  constructor(
    private readonly index: number,
    private readonly listenerFds: readonly number[],
    private readonly headcount: Headcount,
    private readonly owner: AcceptorOwner,
  ) {
    this.onWaiting = listenerFds.map((_, listener) => (errno) => {
      this.ready.push(listener);
      if (errno !== undefined && this.retryAtMs === undefined) this.backOff(errno);
    });
  }

  start(): void {
    for (const onWaiting of this.onWaiting) onWaiting();
  }

  stop(): void {
    const { network } = this.owner;
    network.stopAwaitingClients();
    this.ready.length = 0;
    for (const { fd } of this.unplaced.splice(0)) network.turnAway(fd, "");
  }

  /** Once a turn. Returns how long the next call can wait. */
  work(): number {
    const { ready, unplaced } = this;
    if (ready.length === 0 && unplaced.length === 0) return Infinity;
    const { nowMs } = this.owner.clock;
    this.placeWaiting();
    if (this.retryAtMs !== undefined && nowMs >= this.retryAtMs) {
      this.retryAtMs = undefined;
      this.headcount.resume(nowMs);
    }
    for (let left = ready.length; left > 0 && this.mayAccept; left--) {
      const listener = ready.shift() ?? 0;
      if (this.acceptFrom(listener)) ready.push(listener);
      else this.owner.network.awaitClient(this.listenerFds[listener], this.onWaiting[listener]);
    }
    if (ready.length > 0 && this.mayAccept) return 0;
    return ready.length > 0 || unplaced.length > 0 ? Accepting.FULL_POLL_MS : Infinity;
  }

  private get mayAccept(): boolean {
    const { headcount } = this;
    if (this.retryAtMs !== undefined) return false;
    return headcount.limit.maxConnectionsFast || (!headcount.isFull && this.unplaced.length === 0);
  }

  /** Returns true if the listener may have more. */
  private acceptFrom(listener: number): boolean {
    const { network, clock } = this.owner;
    const graceMs = this.headcount.limit.maxConnectionsFast ? Accepting.GRACE_MS : Infinity;
    for (let left: number = Accepting.PER_TURN; left > 0 && this.mayAccept; left--) {
      const fd = network.accept(this.listenerFds[listener]);
      if (fd === -ERRNO.EAGAIN) return false;
      if (fd >= 0) {
        this.unplaced.push({ fd, listener, untilMs: clock.nowMs + graceMs });
        this.placeWaiting();
      } else if (!FAULTS_OF_ONE_CLIENT.has(-fd)) {
        this.backOff(fd);
      }
    }
    return true;
  }

  private placeWaiting(): void {
    const { unplaced, headcount, owner } = this;
    const { nowMs } = owner.clock;
    while (unplaced.length > 0) {
      const { fd, listener, untilMs } = unplaced[0];
      const worker = headcount.admit(this.index, nowMs);
      if (worker !== undefined) {
        owner.assign(worker, fd, listener);
      } else if (nowMs >= untilMs || unplaced.length > Accepting.GRACED_MAX) {
        headcount.countRejection();
        owner.network.turnAway(fd, REJECTION);
      } else {
        return;
      }
      unplaced.shift();
    }
  }

  /** A listener stays readable while descriptors or memory are short, so watching it would spin. */
  private backOff(errno: number): void {
    const { nowMs } = this.owner.clock;
    this.retryAtMs = nowMs + Accepting.RETRY_AFTER_FAILURE_MS;
    this.headcount.pause(nowMs);
    if (nowMs - this.failureLoggedAtMs < Accepting.FAILURE_LOG_INTERVAL_MS) return;
    this.failureLoggedAtMs = nowMs;
    const code = getSystemErrorName(errno);
    const cure = code === "EMFILE" ? " Raise the open-file limit (ulimit -n), or lower -c." : "";
    this.owner.log(`Cannot accept connections for now (${code}), so new clients wait.${cure}`);
  }
}

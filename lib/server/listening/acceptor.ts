import { closeSync } from "node:fs";
import { constants } from "node:os";
import { getSystemErrorName } from "node:util";
import { type Watcher, watchReadable } from "../../io/readiness";
import type { ConnectionCounts } from "../cluster";
import type { Config } from "../config";
import type { Accepted } from "../../connection/reports";
import { type Listener, tcpAddress } from "./listeners";
import { posix } from "../../io/posix";

const REJECTION = "ERROR Too many open connections\r\n";
/** Lets other work in during a flood. What is left is reported as readable again. */
const ACCEPTS_PER_TURN = 64;
/** How long a client at the limit waits for the place of one that has hung up. */
const WAIT_FOR_PLACE_MS = 1000;
const RETRY_AFTER_FAILURE_MS = 50;
const FAILURE_LOG_INTERVAL_MS = 60_000;

const { EAGAIN, ECONNABORTED, EINTR } = constants.errno;

export interface AcceptorOwner {
  /** Takes over the descriptor, and reports its closing to `onClosed`. */
  serve(connection: Accepted): void;
  log(line: string): void;
}

/** Accepts connections, and holds their number to the limit. */
export class Acceptor {
  readonly counts: ConnectionCounts = {
    current: 0,
    total: 0,
    rejected: 0,
    accepting: true,
    listenDisabledCount: 0,
    listenDisabledUs: 0,
  };

  /** By descriptor. One may have several connections: it is reused before we hear of the close. */
  private readonly served = new Map<number, { connections: number; latestSocketId: number }>();
  /** Accepted but neither served nor rejected yet, oldest first. */
  private readonly waiting: { connection: Accepted; deadline: NodeJS.Timeout }[] = [];
  private listeners: readonly Listener[] = [];
  private watchers: Watcher[] = [];
  private retry: NodeJS.Timeout | undefined;
  private pausedAtMs = 0;
  private failureLoggedAtMs = -Infinity;
  private isStopped = false;

  constructor(
    private readonly config: Pick<Config, "maxConnections" | "maxConnectionsFast">,
    private readonly owner: AcceptorOwner,
  ) {}

  start(listeners: readonly Listener[]): void {
    this.listeners = listeners;
    this.watchers = listeners.map(({ fd }, index) =>
      watchReadable(fd, () => this.acceptFrom(index)),
    );
  }

  stop(): void {
    this.isStopped = true;
    this.stopWatching();
    clearTimeout(this.retry);
    for (const { connection, deadline } of this.waiting.splice(0)) {
      clearTimeout(deadline);
      closeSync(connection.fd);
    }
  }

  /** Once the workers have ended: the clients of one that died would otherwise wait for ever. */
  closeAbandoned(): void {
    for (const [fd, { latestSocketId }] of this.served) {
      if (latestSocketId !== 0 && posix.socketId(fd) === latestSocketId) closeSync(fd);
    }
    this.served.clear();
  }

  onClosed({ fd }: Accepted): void {
    this.counts.current--;
    const entry = this.served.get(fd);
    if (entry && --entry.connections === 0) this.served.delete(fd);

    const next = this.waiting.shift();
    if (next) {
      clearTimeout(next.deadline);
      this.admit(next.connection);
    }
    this.resume();
  }

  private get isFull(): boolean {
    return this.counts.current >= this.config.maxConnections;
  }

  private acceptFrom(listener: number): void {
    const own = this.listeners[listener];
    const peer = { ip: "", port: 0 };
    for (let turn = 0; turn < ACCEPTS_PER_TURN && this.counts.accepting; turn++) {
      const fd = posix.accept(own.fd, peer);
      if (fd < 0) {
        if (-fd === ECONNABORTED || -fd === EINTR) continue;
        if (-fd !== EAGAIN) this.backOff(fd);
        break;
      }
      const address = own.ip === undefined ? own.address : tcpAddress(peer.ip, peer.port);
      this.onAccepted({ fd, listener, address });
    }
    if (this.waiting.length > 0) this.rejectSurplus();
  }

  private onAccepted(connection: Accepted): void {
    if (this.isFull) {
      const deadline = setTimeout(() => this.reject(this.waiting.splice(0, 1)), WAIT_FOR_PLACE_MS);
      this.waiting.push({ connection, deadline });
      return;
    }
    this.admit(connection);
    if (this.isFull && !this.config.maxConnectionsFast) this.pause();
  }

  private admit(connection: Accepted): void {
    this.counts.current++;
    this.counts.total++;
    const { fd } = connection;
    const connections = (this.served.get(fd)?.connections ?? 0) + 1;
    this.served.set(fd, { connections, latestSocketId: posix.socketId(fd) });
    this.owner.serve(connection);
  }

  /**
   * A client that hangs up and reconnects gets here before its worker's news of the hang-up does.
   * The kernel knows already, so as many may wait as it says are on their way out.
   */
  private rejectSurplus(): void {
    const reused = new Set(this.waiting.map(({ connection }) => connection.fd));
    const fds = Int32Array.from(this.served.keys()).filter((fd) => !reused.has(fd));
    this.reject(this.waiting.splice(this.counts.current - posix.countConnected(fds)));
  }

  private reject(surplus: Acceptor["waiting"]): void {
    for (const { connection, deadline } of surplus) {
      clearTimeout(deadline);
      this.counts.rejected++;
      posix.sendAndClose(connection.fd, REJECTION);
    }
  }

  /** A listener stays readable while descriptors or memory are short, so watching it would spin. */
  private backOff(errno: number): void {
    this.pause();
    this.retry = setTimeout(() => this.resume(), RETRY_AFTER_FAILURE_MS);
    if (performance.now() - this.failureLoggedAtMs < FAILURE_LOG_INTERVAL_MS) return;
    this.failureLoggedAtMs = performance.now();
    const code = getSystemErrorName(errno);
    const cure = code === "EMFILE" ? " Raise the open-file limit (ulimit -n), or lower -c." : "";
    this.owner.log(`Cannot accept connections for now (${code}), so new clients wait.${cure}`);
  }

  private pause(): void {
    this.stopWatching();
    this.counts.accepting = false;
    this.counts.listenDisabledCount++;
    this.pausedAtMs = performance.now();
  }

  private resume(): void {
    if (this.counts.accepting || this.isStopped) return;
    clearTimeout(this.retry);
    this.counts.accepting = true;
    this.counts.listenDisabledUs += Math.round((performance.now() - this.pausedAtMs) * 1000);
    this.start(this.listeners);
  }

  private stopWatching(): void {
    for (const watcher of this.watchers.splice(0)) watcher.stop();
  }
}

import type { Cluster } from "../server/cluster";
import type { ClientIdentity, CloseReason } from "../connection/reports";
import type { WorkerEvent } from "../server/control";
import type { Observers } from "./observers";
import { ERROR, OK, toBytes } from "./reply";

const WATCHERS_MAX = 20;
/** What may wait for one watcher, besides the write in flight. */
export const WATCHER_BUFFER_BYTES = 256 * 1024;

const SHARD_KINDS = ["fetchers", "mutations", "evictions", "deletions"];
/** ClientIdentity for Memcached's sake. Nothing here causes them. */
const SILENT_KINDS = ["sysevents", "rawcmds", "proxyreqs", "proxyevents", "proxyuser"];
const OBSERVED_KINDS = [...SHARD_KINDS, "connevents"];
const KINDS = new Set([...OBSERVED_KINDS, ...SILENT_KINDS]);

interface Watcher {
  worker: number;
  client: number;
  kinds: Set<string>;
  unsent: string;
  /** Lines dropped since it was last told of any. */
  skipped: number;
  isWriting: boolean;
}

/** The connections that have said `watch`. One that reads slowly loses lines, and only that. */
export class Watchers {
  readonly totals = {
    log_worker_dropped: 0,
    log_worker_written: 0,
    log_watcher_skipped: 0,
    log_watcher_sent: 0,
  };
  private watchers: Watcher[] = [];
  private lastLineId = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly observers: Observers,
    private readonly onFailure: (cause: unknown) => void,
  ) {}

  get count(): number {
    return this.watchers.length;
  }

  has(worker: number, client: number): boolean {
    return this.find(worker, client) !== undefined;
  }

  /** The reply that refuses this `watch`, if any. */
  refusal(kinds: string[], pipelined: boolean): string | undefined {
    if (!this.cluster.config.watchEnabled) return "CLIENT_ERROR watch commands not allowed\r\n";
    if (pipelined) return "ERROR cannot pipeline other commands before watch\r\n";
    if (!kinds.every((kind) => KINDS.has(kind))) return ERROR;
    if (this.count === WATCHERS_MAX) return "WATCHER_TOO_MANY log watcher limit reached\r\n";
    return undefined;
  }

  async add(worker: number, client: number, kinds: string[]): Promise<void> {
    const watcher: Watcher = {
      worker,
      client,
      kinds: new Set(kinds.length > 0 ? kinds : ["fetchers"]),
      unsent: OK,
      skipped: 0,
      // Holds the OK back until every shard is observing, so that nothing after it is missed.
      isWriting: true,
    };
    this.watchers.push(watcher);
    await this.updateObservers();
    await this.drain(watcher);
  }

  clear(): void {
    this.watchers = [];
  }

  onWatched({ lines, skipped, unread }: WorkerEvent & { kind: "watched" }): void {
    Atomics.sub(unread, 0, 1);
    for (const { kind, atMs, text } of lines) this.publish(kind, atMs, text);
    this.totals.log_worker_dropped += skipped;
    for (const watcher of this.watchers) {
      if (SHARD_KINDS.some((kind) => watcher.kinds.has(kind))) watcher.skipped += skipped;
    }
    this.send();
  }

  onAccepted(connection: ClientIdentity): void {
    this.publishConnection("conn_new", connection, "");
  }

  onClosed(worker: number, client: number, connection: ClientIdentity, reason: CloseReason): void {
    const watcher = this.find(worker, client);
    if (watcher) this.remove(watcher).catch(this.onFailure);
    this.publishConnection("conn_close", connection, `reason=${reason} `);
  }

  private find(worker: number, client: number): Watcher | undefined {
    return this.watchers.find((each) => each.worker === worker && each.client === client);
  }

  private isWatched(kind: string): boolean {
    return this.watchers.some((watcher) => watcher.kinds.has(kind));
  }

  private async remove(watcher: Watcher): Promise<void> {
    this.watchers = this.watchers.filter((each) => each !== watcher);
    await this.updateObservers();
  }

  private updateObservers(): Promise<void> {
    return this.observers.update(
      Object.fromEntries(OBSERVED_KINDS.map((kind) => [kind, this.isWatched(kind)])),
    );
  }

  private publishConnection(type: string, { fd, address }: ClientIdentity, reason: string): void {
    if (!this.isWatched("connevents")) return;
    const tcp = /^tcp6?:\[?(.*?)\]?:(\d+)$/.exec(address);
    const peer = tcp
      ? `rip=${tcp[1]} rport=${tcp[2]} transport=tcp`
      : "rip=unix rport=0 transport=local";
    this.publish("connevents", this.cluster.nowMs(), `type=${type} ${peer} ${reason}cfd=${fd}`);
    this.send();
  }

  private publish(kind: string, atMs: number, text: string): void {
    const line = `ts=${(atMs / 1000).toFixed(6)} gid=${++this.lastLineId} ${text}\n`;
    this.totals.log_worker_written++;
    for (const watcher of this.watchers) {
      if (!watcher.kinds.has(kind)) continue;
      if (watcher.unsent.length + line.length > WATCHER_BUFFER_BYTES) {
        watcher.skipped++;
        this.totals.log_watcher_skipped++;
      } else {
        watcher.unsent += takeSkipNotice(watcher) + line;
        this.totals.log_watcher_sent++;
      }
    }
  }

  private send(): void {
    for (const watcher of this.watchers) {
      if (!watcher.isWriting) this.drain(watcher).catch(this.onFailure);
    }
  }

  private async drain(watcher: Watcher): Promise<void> {
    watcher.isWriting = true;
    while (watcher.unsent !== "" || watcher.skipped > 0) {
      const bytes = toBytes(watcher.unsent + takeSkipNotice(watcher));
      watcher.unsent = "";
      const isOpen = await this.cluster.workers[watcher.worker].write(watcher.client, bytes);
      if (!isOpen) return this.remove(watcher);
    }
    watcher.isWriting = false;
  }
}

function takeSkipNotice(watcher: Watcher): string {
  const { skipped } = watcher;
  watcher.skipped = 0;
  return skipped === 0 ? "" : `skipped=${skipped}\n`;
}

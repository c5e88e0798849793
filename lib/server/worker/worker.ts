import { Acceptor, type AcceptorOwner } from "../../connection/acceptor";
import { Headcount } from "../../connection/headcount";
import { Curves } from "../../insight/curve/curves";
import { type FineClock, Sampling } from "../../insight/sampling";
import { BlobHeap } from "../../memory/blobs";
import { BufferPool } from "../../memory/buffer-pool";
import type { Backend, Loop, Network } from "../../io/interfaces";
import { Gauge, Stats } from "../../base/stats";
import type { ProtocolSettings } from "../../protocol/codec";
import { createShard } from "../../shard/create-shard";
import { Ledger } from "../../memory/ledger";
import { CLIENTS_BYTES, Shares } from "../../memory/shares";
import type { Replies } from "../../shard/replies";
import type { Shard } from "../../shard/shard";
import type { Store } from "../../shard/store";
import { KeyHasher } from "../../table/key-hasher";
import { geometryFor } from "../../flash/geometry";
import { DEFAULT_PREFIX_DELIMITER } from "../config";
import type { Post } from "../../mesh/post";
import type { WorkerEvent } from "../control";
import type { WorkerSetup } from "../worker-setup";
import type { Connection, ConnectionOwner } from "../../connection/connection";
import { Connections } from "../../connection/connections";
import type { Mailbox } from "./mailbox";
import { ClosingLog } from "../../connection/closing-log";
import { IdleTimeout } from "../../connection/idle-timeout";
import { Observation } from "./observation";
import { Previewer } from "../../connection/previewer";
import { ReplySpace } from "../../connection/reply-space";
import { Router } from "../../connection/router";
import { StallMonitor } from "../../connection/stall-monitor";

/** How often a worker whose clients wait looks again. Room that another thread makes does not wake it. */
const SHORTAGE_POLL_MS = 5;
/** How often the main thread hears that the server is busy, if all its workers are. */
const BUSY_EVERY_MS = 250;

/** Work that takes many turns. Returns how long its next slice can wait, or nothing when done. */
export type Task = () => number | undefined;

/** All that a worker knows of the world, so that a simulation can stand in for it. */
export interface Surroundings {
  readonly clock: FineClock & { tick(): void };
  readonly backend: Backend;
  readonly mailbox: Pick<Mailbox, "takeCalls" | "post" | "flush">;
  readonly randomInt32: () => number;
  /** Causes a turn of another worker. */
  readonly wakeWorker: (index: number) => void;
}

/** One thread's share of the server: a shard, some connections, and the loop that drives them. */
export class Worker implements Loop, ConnectionOwner, AcceptorOwner {
  readonly clock: Surroundings["clock"];
  readonly stats: Stats;
  /** The large values of all threads. */
  readonly heap: BlobHeap;
  /** Where the pool gets its pages. It is this thread's own, and must be destroyed at its end. */
  readonly poolHeap = BlobHeap.withoutWarmBlobs();
  readonly pool: BufferPool;
  readonly shares: Shares;
  readonly ledger: Ledger;
  readonly space: ReplySpace;
  readonly closingLog: ClosingLog;
  readonly settings: ProtocolSettings;
  readonly backend: Backend;
  readonly network: Network;
  readonly router: Router;
  readonly shard: Shard;
  readonly previewer: Previewer;
  readonly connections: Connections;
  readonly observation: Observation;
  readonly sampling: Sampling;
  readonly tasks = new Set<Task>();
  readonly acceptor: Acceptor;
  readonly hasFlash: boolean;
  watchesConnections = false;
  /** It works after the shard, whose own work may close a region and bring no further turn. */
  crashRecorder: { work(): number } | undefined = undefined;
  /** A lone worker has no use for it. */
  private readonly post: Post | undefined;
  private readonly headcount: Headcount;
  private readonly mailbox: Surroundings["mailbox"];
  private readonly stallMonitor: StallMonitor;
  private readonly idleTimeout: IdleTimeout;
  private nextBusyMs = 0;

  constructor(
    readonly setup: WorkerSetup,
    private readonly surroundings: Surroundings,
  ) {
    const { index, config, mesh } = setup;
    this.hasFlash = config.flash !== undefined;
    this.clock = surroundings.clock;
    this.mailbox = surroundings.mailbox;
    this.stats = new Stats(setup.stats);
    const { counters } = this.stats;
    const heap = (this.heap = new BlobHeap(setup.blobHeap));
    const pool = (this.pool = new BufferPool(this.poolHeap));
    this.shares = new Shares(setup.shares, index, heap, config.memoryBytes);
    this.ledger = new Ledger(pool, this.shares);
    this.space = new ReplySpace(heap, this.shares);
    this.closingLog = new ClosingLog(this.clock, (line) => this.log(line));
    this.settings = {
      maxItemBytes: config.maxItemBytes,
      auth: config.auth?.kind ?? "none",
      credentials: setup.credentials,
      counters,
    };
    this.backend = surroundings.backend;
    this.network = this.backend.network;

    const hasher = new KeyHasher(...setup.hashSeed);
    const prefixRule = { delimiter: config.prefixDelimiter ?? DEFAULT_PREFIX_DELIMITER, hasher };
    this.sampling = new Sampling(setup.findings, index, this.clock, prefixRule);
    this.router = new Router({
      index,
      mesh,
      pool,
      heap,
      space: this.space,
      sampling: this.sampling,
      wakeWorker: surroundings.wakeWorker,
      onClient: (fd, listener) => this.connections.adopt(fd, listener, this),
      createShard: (replies) => this.createShard(hasher, replies),
    });
    this.shard = this.router.shard;
    this.watch(this.shard.store);
    this.post = mesh.threads > 1 ? this.router.post : undefined;
    const { lookahead, foreignTables } = this.router;
    this.previewer = new Previewer(lookahead, foreignTables, hasher, index, mesh.threads);
    this.connections = new Connections(setup.listeners);
    this.headcount = new Headcount(setup.headcount, config);
    const listenerFds = setup.listeners.map(({ fd }) => fd);
    this.acceptor = new Acceptor(index, listenerFds, this.headcount, this);
    const idleTimeoutMs = 1000 * config.idleTimeoutSeconds;
    const { byClient } = this.connections;
    this.idleTimeout = new IdleTimeout(byClient, this.clock, counters, idleTimeoutMs);
    this.stallMonitor = new StallMonitor(byClient, this.ledger, this.clock, counters);
    this.observation = new Observation(this.clock, (event) => this.emit(event));
  }

  beginTurn(): void {
    this.clock.tick();
    this.post?.wakeUp();
    this.shard.store.beginTurn();
    this.sampling.beginTurn();
    this.post?.uses.read();
    this.mailbox.takeCalls();
  }

  endTurn(): number {
    const { post, shard, connections } = this;
    // The other workers get their commands and replies before this one's own work is finished.
    post?.receive();
    if (post?.hasAnyToDeliver === true) this.publish();
    const acceptorWaitMs = this.acceptor.work();
    this.ledger.work();
    connections.advance();

    let waitMs = this.tasks.size === 0 ? Infinity : this.runTasks();
    waitMs = Math.min(waitMs, acceptorWaitMs, shard.work());
    if (this.crashRecorder !== undefined) waitMs = Math.min(waitMs, this.crashRecorder.work());
    waitMs = Math.min(waitMs, this.idleTimeout.work(), this.stallMonitor.work());
    waitMs = Math.min(waitMs, this.closingLog.work(), this.closeBooks());
    waitMs = Math.min(waitMs, this.observation.endTurn(), connections.waitMs);

    this.publish();
    if (this.clock.nowMs >= this.nextBusyMs) this.reportBusy();
    this.mailbox.flush();
    return waitMs > 0 && !connections.hasSent && (post?.fallAsleep() ?? true) ? waitMs : 0;
  }

  emit(event: WorkerEvent): void {
    this.mailbox.post(event);
  }

  schedule(connection: Connection): void {
    this.connections.schedule(connection);
  }

  log(line: string): void {
    this.emit({ kind: "log", line });
  }

  assign(worker: number, fd: number, listener: number): void {
    this.router.handOver(worker, fd, listener);
  }

  onLeaving(): void {
    this.headcount.leave(this.setup.index, this.clock.nowMs);
  }

  onGone(connection: Connection): void {
    this.connections.byClient.delete(connection);
  }

  /** Whoever hears of a command's effect must then find it in the figures too, so they go first. */
  private publish(): void {
    this.shard.publishGauges();
    this.router.endChanges();
    this.post?.deliver();
  }

  /** Passes on what this turn has done to memory. Returns how long the ledger can wait. */
  private closeBooks(): number {
    const { ledger, shares } = this;
    const { gauges } = this.stats;
    this.network.portionBytes = ledger.portionBytes;
    gauges[Gauge.client_memory_bytes] = CLIENTS_BYTES - ledger.freeBytes;
    gauges[Gauge.client_memory_waiters] = ledger.waiterCount;
    if (shares.hasCutOthers) {
      shares.hasCutOthers = false;
      this.router.announceShareCut();
    }
    if (ledger.waiterCount === 0) return Infinity;
    return ledger.hasWork ? 0 : SHORTAGE_POLL_MS;
  }

  private reportBusy(): void {
    this.nextBusyMs = this.clock.nowMs + BUSY_EVERY_MS * this.setup.mesh.threads;
    this.emit({ kind: "busy" });
  }

  private runTasks(): number {
    let soonestMs = Infinity;
    for (const task of this.tasks) {
      const waitMs = task();
      if (waitMs === undefined) this.tasks.delete(task);
      else soonestMs = Math.min(soonestMs, waitMs);
    }
    return soonestMs;
  }

  private watch(store: Store): void {
    const { sampling } = this;
    store.losses.evictionLog = sampling.findings;
    // A cache that refuses stores when it is full has no curve.
    if (store.options.evictions)
      sampling.follower = new Curves(store, this.stats, this.shares, sampling);
  }

  private createShard(hasher: KeyHasher, replies: Replies): Shard {
    const { index: shardIndex, config, flashFiles: files, flashGeometry } = this.setup;
    const { threads: shardCount, maxItemBytes, evictions, cas, flash } = config;
    const { clock, pool, stats, heap, shares: budget } = this;
    return createShard(
      { shardIndex, shardCount, maxItemBytes, evictions, cas },
      flash && { ...flash, evictions, files, geometry: flashGeometry ?? geometryFor(files) },
      {
        ...{ clock, pool, stats, heap, budget, hasher, replies },
        disk: this.backend.disk,
        randomInt32: this.surroundings.randomInt32,
        log: (line) => this.log(line),
      },
    );
  }
}

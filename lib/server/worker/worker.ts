import { Acceptor, type AcceptorOwner } from "../../connection/acceptor";
import { Headcount } from "../../connection/headcount";
import { BlobHeap } from "../../memory/blobs";
import { BufferPool } from "../../memory/buffer-pool";
import type { Backend, Clock, Loop, Network } from "../../io/interfaces";
import { Stats } from "../../base/stats";
import type { ProtocolSettings } from "../../protocol/codec";
import { createShard } from "../../shard/create-shard";
import { MemoryBudget } from "../../memory/memory-budget";
import type { Replies, Shard } from "../../shard/shard";
import { KeyHasher } from "../../table/key-hasher";
import { geometryFor } from "../../flash/geometry";
import type { WorkerEvent } from "../control";
import type { WorkerSetup } from "../worker-setup";
import type { Connection, ConnectionOwner } from "../../connection/connection";
import { Connections } from "../../connection/connections";
import type { Mailbox } from "./mailbox";
import { MemoryGate } from "../../connection/memory-gate";
import { Observation } from "./observation";
import { Previewer } from "../../connection/previewer";
import { ReplySpace } from "../../connection/reply-space";
import { Router } from "../../connection/router";
import { Warden } from "../../connection/warden";

/** Buffers beyond this, in one worker, are a shortage even if nobody waits for them. */
const BUFFERS_MAX_BYTES = 16 * 2 ** 20;
/** Other threads free memory too, and nothing announces that. */
const SHORTAGE_POLL_MS = 1;
/** How often the main thread hears that the server is busy, if all its workers are. */
const BUSY_EVERY_MS = 250;

/** Work that takes many turns. Returns how long its next slice can wait, or nothing when done. */
export type Task = () => number | undefined;

/** All that a worker knows of the world, so that a simulation can stand in for it. */
export interface Surroundings {
  readonly clock: Clock & { tick(): void };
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
  readonly heap: BlobHeap;
  readonly pool: BufferPool;
  readonly budget: MemoryBudget;
  readonly space: ReplySpace;
  readonly gate: MemoryGate;
  readonly settings: ProtocolSettings;
  readonly backend: Backend;
  readonly network: Network;
  readonly router: Router;
  readonly shard: Shard;
  readonly previewer: Previewer;
  readonly connections: Connections;
  readonly observation: Observation;
  readonly tasks = new Set<Task>();
  readonly acceptor: Acceptor;
  watchesConnections = false;
  private readonly headcount: Headcount;
  private readonly mailbox: Surroundings["mailbox"];
  private readonly warden: Warden;
  private nextBusyMs = 0;

  constructor(
    readonly setup: WorkerSetup,
    private readonly surroundings: Surroundings,
  ) {
    const { index, config, mesh } = setup;
    this.clock = surroundings.clock;
    this.mailbox = surroundings.mailbox;
    this.stats = new Stats(setup.stats);
    const { counters } = this.stats;
    const heap = (this.heap = new BlobHeap(setup.blobHeap));
    const pool = (this.pool = new BufferPool(heap));
    this.budget = new MemoryBudget(setup.budget, index, heap, config.memoryBytes);
    this.space = new ReplySpace(pool, heap);
    this.gate = new MemoryGate(this.budget, pool);
    this.settings = {
      maxItemBytes: config.maxItemBytes,
      auth: config.auth?.kind ?? "none",
      credentials: setup.credentials,
      counters,
    };
    this.backend = surroundings.backend;
    this.network = this.backend.network;

    const hasher = new KeyHasher(...setup.hashSeed);
    this.router = new Router({
      index,
      mesh,
      pool,
      heap,
      space: this.space,
      wakeWorker: surroundings.wakeWorker,
      onClient: (fd, listener) => this.connections.adopt(fd, listener, this),
      createShard: (replies) => this.createShard(hasher, replies),
      onShortage: (sweeps) => this.warden.closeStalled(sweeps, this.isOverfull),
    });
    this.shard = this.router.shard;
    this.previewer = new Previewer(this.router.lookahead, hasher, index, mesh.threads);
    this.connections = new Connections(setup.listeners);
    this.headcount = new Headcount(setup.headcount, config);
    const listenerFds = setup.listeners.map(({ fd }) => fd);
    this.acceptor = new Acceptor(index, listenerFds, this.headcount, this);
    const idleTimeoutMs = 1000 * config.idleTimeoutSeconds;
    this.warden = new Warden(this.connections.byClient, this.clock, counters, idleTimeoutMs);
    this.observation = new Observation(this.clock, (event) => this.emit(event));
  }

  beginTurn(): void {
    this.clock.tick();
    this.router.wakeUp();
    this.shard.store.beginTurn();
    this.mailbox.takeCalls();
  }

  endTurn(): number {
    const { router, shard, connections } = this;
    // Whoever hears of a command's effect must then find it in the figures too, so they are
    // published before each flush.
    shard.publishGauges();
    // The other workers can start on this turn's commands while this one finishes its own.
    router.flush();
    router.receive();
    const acceptorWaitMs = this.acceptor.work();
    if (this.gate.hasWaiters) this.gate.admitWaiters();
    connections.advance();

    let waitMs = this.tasks.size === 0 ? Infinity : this.runTasks();
    waitMs = Math.min(waitMs, acceptorWaitMs, shard.work());
    waitMs = Math.min(waitMs, this.warden.closeIdle(), this.relieveShortage());
    waitMs = Math.min(waitMs, this.observation.endTurn(), connections.waitMs);

    shard.publishGauges();
    this.budget.publishBuffers(this.pool.totalBytes);
    if (this.budget.hasCutOthers) {
      this.budget.hasCutOthers = false;
      router.announceShareCut();
    }
    router.flush();
    if (this.clock.nowMs >= this.nextBusyMs) this.reportBusy();
    this.mailbox.flush();
    return waitMs > 0 && !connections.hasSent && router.fallAsleep() ? waitMs : 0;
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

  onClosing(): void {
    this.headcount.leave(this.setup.index, this.clock.nowMs);
  }

  onGone(connection: Connection): void {
    this.connections.byClient.delete(connection.client);
  }

  private get isOverfull(): boolean {
    return this.pool.lentBytes > BUFFERS_MAX_BYTES;
  }

  /** The memory may be held by any worker's stalled clients, so all are told. */
  private relieveShortage(): number {
    const waitsForFlashMemory = this.shard.waitsForMemory;
    const isShort = this.gate.hasWaiters || waitsForFlashMemory || this.isOverfull;
    const sweeps = this.warden.timeShortage(isShort);
    if (sweeps > 0) {
      if (waitsForFlashMemory) this.budget.allowOneOverdraft();
      this.router.announceShortage(sweeps);
      this.warden.closeStalled(sweeps, this.isOverfull);
    }
    return isShort ? SHORTAGE_POLL_MS : Infinity;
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

  private createShard(hasher: KeyHasher, replies: Replies): Shard {
    const { index: shardIndex, config, flashFiles: files, flashGeometry } = this.setup;
    const { threads: shardCount, maxItemBytes, evictions, cas, flash } = config;
    const { clock, pool, stats, heap, budget } = this;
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

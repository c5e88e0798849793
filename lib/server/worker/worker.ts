import { randomInt } from "node:crypto";
import { createBackend } from "../../io/backend";
import { BlobHeap } from "../../memory/blobs";
import { BufferPool } from "../../memory/buffer-pool";
import { SystemClock } from "../../io/clock";
import type { Backend, Loop, Network } from "../../io/interfaces";
import { Counter, Stats } from "../../base/stats";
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

/** One thread's share of the server: a shard, some connections, and the loop that drives them. */
export class Worker implements Loop, ConnectionOwner {
  readonly clock: SystemClock;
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
  private readonly warden: Warden;
  private nextBusyMs = 0;

  constructor(
    readonly setup: WorkerSetup,
    private readonly mailbox: Mailbox,
  ) {
    const { index, config, mesh } = setup;
    this.clock = new SystemClock(setup.clockOffsetMs);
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
    this.backend = createBackend({
      kind: setup.backend,
      doorbellFd: mesh.doorbellFds[index],
      readAreaBytes: config.flash?.registeredBufferBytes ?? 0,
      tls: setup.tls,
      onTlsHandshakeError: () => void counters[Counter.ssl_handshake_errors]++,
    });
    this.network = this.backend.network;

    const hasher = new KeyHasher(...setup.hashSeed);
    this.router = new Router({
      index,
      mesh,
      pool,
      heap,
      space: this.space,
      createShard: (replies) => this.createShard(hasher, replies),
      onShortage: (sweeps) => this.warden.closeStalled(sweeps, this.isOverfull),
    });
    this.shard = this.router.shard;
    this.previewer = new Previewer(this.router.lookahead, hasher, index, mesh.threads);
    this.connections = new Connections(setup.listeners);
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
    if (this.gate.hasWaiters) this.gate.admitWaiters();
    connections.advance();

    let waitMs = this.tasks.size === 0 ? Infinity : this.runTasks();
    waitMs = Math.min(waitMs, shard.work());
    waitMs = Math.min(waitMs, this.warden.closeIdle(), this.relieveShortage());
    waitMs = Math.min(waitMs, this.observation.endTurn(), connections.waitMs);
    waitMs = Math.min(waitMs, this.pool.keepSurplus(this.budget.affordableBytes, this.clock.nowMs));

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
        randomInt32: () => randomInt(-(2 ** 31), 2 ** 31),
        log: (line) => this.emit({ kind: "log", line }),
      },
    );
  }
}

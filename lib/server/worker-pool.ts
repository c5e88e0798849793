import { BlobHeap } from "../memory/blobs";
import { OperatorError } from "../base/operator-error";
import { Stats } from "../base/stats";
import { Findings } from "../insight/findings";
import { Shares } from "../memory/shares";
import { Headcount } from "../connection/headcount";
import { ClientSockets } from "../io/client-sockets";
import type { RemoteWorker, WorkerEvent } from "./control";
import { createMesh, destroyMesh, type MeshSetup } from "../mesh/mesh";
import type { WorkerSetup } from "./worker-setup";
import { type WorkerOwner, WorkerThread } from "./worker-thread";

/** A worker waits for its disk before it ends, and a disk may never answer. */
const STOP_TIMEOUT_MS = 10_000;

/** What every worker is told alike, beside what the pool makes itself. */
export type CommonSetup = Pick<
  WorkerSetup,
  "config" | "backend" | "clockOffsetMs" | "listeners" | "credentials" | "tls" | "hashSeed"
>;

export type ShardSetup = Pick<WorkerSetup, "flashFiles" | "flashGeometry" | "crash">;

/** A server's workers and the memory that they share. If one of them dies, all are ended. */
export class WorkerPool {
  readonly workers: RemoteWorker[] = [];
  readonly stats: Stats[] = [];
  readonly findings: Findings[] = [];
  readonly headcount: Headcount;
  /** True if every worker has them. Known once `start` has resolved. */
  hasRegisteredBuffers = true;

  private readonly threads: WorkerThread[] = [];
  private readonly clientThreads: number;
  private readonly mesh: MeshSetup;
  private readonly blobs = new BlobHeap();
  private readonly clientSockets = new ClientSockets();
  private failure: Error | undefined;

  constructor(
    private readonly common: CommonSetup,
    private readonly owner: WorkerOwner,
  ) {
    const { config } = common;
    this.clientThreads = Math.min(config.threads, config.clientThreads);
    this.mesh = createMesh(config.threads);
    this.headcount = new Headcount(Headcount.createShared(this.clientThreads), config);
  }

  get hasFailed(): boolean {
    return this.failure !== undefined;
  }

  /** Starts a worker for each shard, and resolves when all are ready. */
  start(shards: ShardSetup[]): Promise<void> {
    const shared = {
      ...this.common,
      mesh: this.mesh,
      blobHeap: this.blobs.handle,
      clientSockets: this.clientSockets.handle,
      headcount: this.headcount.shared,
      shares: Shares.createShared(shards.length),
      findings: Findings.createShared(shards.length),
    };
    return new Promise((resolve, reject) => {
      let unready = shards.length;
      const onEvent = (index: number, event: WorkerEvent) => {
        if (event.kind !== "ready") return this.owner.onEvent(index, event);
        this.hasRegisteredBuffers &&= event.hasRegisteredBuffers;
        if (--unready === 0) resolve();
      };
      const onDeath = (error: Error) => {
        reject(error);
        this.fail(error);
      };
      for (const [index, shard] of shards.entries()) {
        const stats = new Stats();
        const setup = { ...shared, ...shard, index, stats: stats.buffer };
        const thread = new WorkerThread(setup, { onEvent, onDeath });
        this.threads.push(thread);
        this.workers.push(thread.remote);
        this.stats.push(stats);
        this.findings.push(new Findings(shared.findings, index));
      }
    });
  }

  async startAccepting(): Promise<void> {
    const workers = this.workers.slice(0, this.clientThreads);
    await Promise.all(workers.map((worker) => worker.startAccepting()));
  }

  async stopAccepting(): Promise<void> {
    await this.inTime(this.workers.map((worker) => worker.stopAccepting()));
  }

  /** No worker may end before this has: the others' connections may be waiting on its shard. */
  async closeConnections(): Promise<void> {
    await this.inTime(this.workers.map((worker) => worker.closeConnections()));
  }

  /** Ends the threads and frees what they shared. */
  async stop(): Promise<void> {
    for (const thread of this.threads) thread.exit();
    await this.inTime(this.threads.map((thread) => thread.ended));
    destroyMesh(this.mesh);
    this.clientSockets.destroy();
    // The kernel may still be reading into the blobs of a thread that did not end in order.
    if (!this.failure) this.blobs.destroy();
  }

  private async inTime(steps: Promise<void>[]): Promise<void> {
    const timer = setTimeout(() => {
      const problem = `A worker did not stop within ${STOP_TIMEOUT_MS / 1000} s, and was ended.`;
      this.fail(new OperatorError(`${problem} Check that the flash disk still answers.`));
    }, STOP_TIMEOUT_MS);
    // A step fails only by a worker's death, which the owner hears of separately.
    await Promise.allSettled(steps);
    clearTimeout(timer);
  }

  /** The others are not asked to stop, as they may be waiting for the dead one. */
  private fail(error: Error): void {
    if (this.failure) return;
    this.failure = error;
    for (const thread of this.threads) thread.terminate();
    this.owner.onDeath(error);
  }
}

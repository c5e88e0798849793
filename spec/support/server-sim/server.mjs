import { Stats } from "../../../dist/base/stats.js";
import { configure, readSettings } from "../../../dist/cli/configure.js";
import { Headcount } from "../../../dist/connection/headcount.js";
import { Findings } from "../../../dist/insight/findings.js";
import { BlobHeap } from "../../../dist/memory/blobs.js";
import { Shares } from "../../../dist/memory/shares.js";
import { createMesh, destroyMesh } from "../../../dist/mesh/mesh.js";
import { Worker } from "../../../dist/server/worker/worker.js";
import { KIB } from "../sim/config.mjs";
import { Thread } from "./thread.mjs";

/** Stands in for the main thread: it starts real workers by the scenario's flags, and ends them. */
export class Server {
  heap = new BlobHeap();

  constructor(world) {
    const { scenario, random, listener } = world;
    const { config } = configure(readSettings(scenario.flags.split(" ")), { cores: 1, env: {} });
    this.config = config;
    // In some runs the last worker has a shard and no clients.
    const clientThreads = Math.max(1, config.threads - Number(world.seed % 3 === 0));
    this.mesh = createMesh(config.threads);
    this.hashSeed = [random.int32(), random.int32()];
    this.fileBytes = (config.flash?.devices[0].maxBytes ?? 0) / config.threads;
    const common = {
      config,
      mesh: this.mesh,
      hashSeed: this.hashSeed,
      blobHeap: this.heap.handle,
      headcount: Headcount.createShared(clientThreads),
      shares: Shares.createShared(config.threads),
      findings: Findings.createShared(config.threads),
      listeners: [{ ...config.listeners[0], fd: listener.fd, address: "tcp:127.0.0.1:11211" }],
      credentials: [],
    };
    this.threads = Array.from({ length: config.threads }, (_, index) => {
      const flashFiles = config.flash === undefined ? [] : [this.#flashFile(index)];
      const thread = new Thread(index, flashFiles, config.flash?.registeredBufferBytes ?? 0, world);
      const setup = { ...common, index, flashFiles, stats: new Stats().buffer };
      thread.worker = new Worker(setup, thread.surroundings);
      if (index < clientThreads) thread.worker.acceptor.start();
      thread.wake();
      return thread;
    });
    this.workers = this.threads.map((thread) => thread.worker);
  }

  /** True if no worker has a socket, and all sleep with nothing on its way to wake them. */
  get isAtRest() {
    return this.threads.every((thread) => thread.isAtRest);
  }

  close() {
    destroyMesh(this.mesh);
    this.heap.destroy();
    for (const worker of this.workers) worker.poolHeap.destroy();
  }

  #flashFile(index) {
    const bytes = this.fileBytes;
    return {
      path: `/flash-${index}`,
      fd: 0,
      pageBytes: 4 * KIB,
      sizeBytes: bytes,
      maxBytes: bytes,
    };
  }
}

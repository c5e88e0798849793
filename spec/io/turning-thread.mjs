// A worker that counts its turns in shared memory, and ends each as the test tells it to.

import { readlinkSync } from "node:fs";
import { workerData } from "node:worker_threads";
import { EngineBackend } from "../../dist/io/backend.js";

const { kind, doorbellFd, shared, waitMs, ignoredFeatures } = workerData;
const backend = new EngineBackend({
  kind,
  doorbellFd,
  ignoredFeatures,
  clientSockets: 0,
  readAreaBytes: 4096,
});
let order = 0;
Atomics.store(shared.threadId, 0, Number(readlinkSync("/proc/thread-self").split("/").at(-1)));

backend.run({
  beginTurn() {
    order = Atomics.load(shared.order, 0);
  },
  endTurn() {
    Atomics.add(shared.turns, 0, 1);
    Atomics.store(shared.seen, 0, order);
    Atomics.notify(shared.seen, 0);
    if (order === workerData.throwOn) throw new Error("a fault in a turn");
    if (order === workerData.stopOn) backend.stop(() => Atomics.store(shared.seen, 0, -1));
    return waitMs;
  },
});

// A worker that counts its turns in shared memory, and ends each as the test tells it to.

import { workerData } from "node:worker_threads";
import { createBackend } from "../../dist/io/backend.js";

const { kind, doorbellFd, shared, waitMs } = workerData;
const backend = createBackend({ kind, doorbellFd, readAreaBytes: 4096, tls: undefined });
let order = 0;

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

/** Where a worker thread starts. */

import { randomInt } from "node:crypto";
import { workerData } from "node:worker_threads";
import { Counter } from "../../base/stats";
import { EngineBackend } from "../../io/backend";
import { SystemClock } from "../../io/clock";
import { ringDoorbell } from "../../io/doorbell";
import { allowHugePages, unmapAll } from "../../io/block";
import type { WorkerSetup } from "../worker-setup";
import { callHandlers } from "./calls";
import { Mailbox } from "./mailbox";
import { Worker } from "./worker";

const setup = workerData as WorkerSetup;
if (setup.config.hugePages) allowHugePages();
const mailbox = new Mailbox(setup.port, setup.mesh, setup.index);
const { doorbellFds } = setup.mesh;
const worker: Worker = new Worker(setup, {
  mailbox,
  clock: new SystemClock(setup.clockOffsetMs),
  backend: new EngineBackend({
    kind: setup.backend,
    doorbellFd: doorbellFds[setup.index],
    clientSockets: setup.clientSockets,
    readAreaBytes: setup.config.flash?.registeredBufferBytes ?? 0,
    tls: setup.tls,
    onTlsHandshakeError: () => void worker.stats.counters[Counter.ssl_handshake_errors]++,
  }),
  randomInt32: () => randomInt(-(2 ** 31), 2 ** 31),
  wakeWorker: (index) => ringDoorbell(doorbellFds[index]),
});

mailbox.handlers = callHandlers(worker, () => {
  worker.backend.stop(() => {
    mailbox.close();
    worker.poolHeap.destroy();
    unmapAll();
  });
});
mailbox.post({ kind: "ready", hasRegisteredBuffers: worker.backend.hasRegisteredBuffers });
worker.backend.run(worker);

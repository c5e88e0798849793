/** Where a worker thread starts. */

import { workerData } from "node:worker_threads";
import { allowHugePages, unmapAll } from "../../io/block";
import type { WorkerSetup } from "../worker-setup";
import { callHandlers } from "./calls";
import { Mailbox } from "./mailbox";
import { Worker } from "./worker";

const setup = workerData as WorkerSetup;
if (setup.config.hugePages) allowHugePages();
const mailbox = new Mailbox(setup.port, setup.mesh, setup.index);
const worker = new Worker(setup, mailbox);

mailbox.handlers = callHandlers(worker, () => {
  worker.backend.stop(() => {
    mailbox.close();
    unmapAll();
  });
});
mailbox.post({ kind: "ready", hasRegisteredBuffers: worker.backend.hasRegisteredBuffers });
worker.backend.run(worker);

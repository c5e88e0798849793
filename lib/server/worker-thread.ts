import { join } from "node:path";
import {
  MessageChannel,
  type MessagePort,
  receiveMessageOnPort,
  Worker,
} from "node:worker_threads";
import { OperatorError } from "../base/operator-error";
import type { CallMessage, RemoteWorker, WorkerCalls, WorkerEvent, WorkerMessage } from "./control";
import { notifyWorker } from "../mesh/mesh";
import type { WorkerSetup } from "./worker-setup";

const WORKER_SCRIPT = join(__dirname, "./worker/main.js");
/** Requests make no garbage, so V8's default of 48 MiB a thread would only count against us. */
const YOUNG_GENERATION_MIB = 3;
const NO_ANSWER = 0;

export interface WorkerOwner {
  onEvent(index: number, event: WorkerEvent): void;
  /** The thread has ended with an error, or without being asked to. */
  onDeath(error: Error): void;
}

/** process.exit waits for every thread, and cannot itself wake one that sleeps in the addon. */
const running = new Set<WorkerThread>();
function terminateRunning(): void {
  for (const thread of running) thread.terminate();
}

/** One worker, from the main thread's side. */
export class WorkerThread {
  /** Its calls reject once the thread has ended. */
  readonly remote: RemoteWorker;
  readonly ended: Promise<void>;

  private readonly worker: Worker;
  private readonly port: MessagePort;
  private readonly unanswered = new Map<
    number,
    { resolve(value: unknown): void; reject(error: Error): void }
  >();
  private lastId = NO_ANSWER;
  private isAskedToEnd = false;

  constructor(
    private readonly setup: Omit<WorkerSetup, "port">,
    private readonly owner: WorkerOwner,
  ) {
    const { port1, port2 } = new MessageChannel();
    this.port = port1;
    this.worker = new Worker(WORKER_SCRIPT, {
      name: `shard ${setup.index}`,
      workerData: { ...setup, port: port2 } satisfies WorkerSetup,
      transferList: [port2],
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MIB },
      // An embedding program's loaders and flags are not meant for us.
      execArgv: [],
      // A worker closes descriptors that the main thread opened.
      trackUnmanagedFds: false,
    });
    if (running.size === 0) process.on("exit", terminateRunning);
    running.add(this);

    this.port.on("message", (message: WorkerMessage) => this.onMessage(message));
    this.remote = new Proxy({} as RemoteWorker, {
      // Without the exception, awaiting the proxy would take it for a promise.
      get: (_, name: keyof WorkerCalls | "then") =>
        name === "then" ? undefined : (...args: unknown[]) => this.call(name, args),
    });
    this.ended = new Promise((resolve) => {
      let thrown: unknown;
      this.worker.on("error", (error) => (thrown ??= error));
      this.worker.on("exit", (exitCode) => {
        this.onExit(thrown, exitCode);
        resolve();
      });
    });
  }

  /** Lets the thread free what it holds, and end. */
  exit(): void {
    this.isAskedToEnd = true;
    this.post({ id: NO_ANSWER, name: "exit", args: [] });
  }

  /** Ends the thread wherever it is. */
  terminate(): void {
    if (!running.has(this)) return;
    this.isAskedToEnd = true;
    void this.worker.terminate();
    notifyWorker(this.setup.mesh, this.setup.index);
  }

  private call(name: keyof WorkerCalls, args: unknown[]): Promise<unknown> {
    if (!running.has(this)) return Promise.reject(this.endedError());
    return new Promise((resolve, reject) => {
      this.unanswered.set(++this.lastId, { resolve, reject });
      this.post({ id: this.lastId, name, args });
    });
  }

  private post(message: CallMessage): void {
    // The doorbell of a thread that has ended may be closed, and its number somebody else's.
    if (!running.has(this)) return;
    this.port.postMessage(message);
    notifyWorker(this.setup.mesh, this.setup.index);
  }

  private onMessage(message: WorkerMessage): void {
    if (message.kind === "answer") {
      this.unanswered.get(message.id)?.resolve(message.value);
      this.unanswered.delete(message.id);
    } else {
      this.owner.onEvent(this.setup.index, message);
    }
  }

  private onExit(thrown: unknown, exitCode: number): void {
    running.delete(this);
    if (running.size === 0) process.off("exit", terminateRunning);
    // Its last words may not have been delivered yet.
    for (let last; (last = receiveMessageOnPort(this.port));) {
      this.onMessage(last.message as WorkerMessage);
    }
    this.port.close();

    if (thrown !== undefined || !this.isAskedToEnd) {
      this.owner.onDeath(deathOf(this.setup.index, thrown ?? `it exited with code ${exitCode}`));
    }
    for (const call of this.unanswered.values()) call.reject(this.endedError());
    this.unanswered.clear();
  }

  private endedError(): Error {
    return new Error(`worker ${this.setup.index} has stopped`);
  }
}

/** An error loses its class between threads, but keeps its name and fields. */
function deathOf(index: number, cause: unknown): OperatorError {
  const error = cause instanceof Error ? cause : undefined;
  if (error?.name === "OperatorError") {
    return new OperatorError(error.message, (error as OperatorError).exitCode);
  }
  const [what, ...frames] = (error?.stack ?? String(cause)).split(/\n\s+(?=at )/);
  const where = frames.length > 0 ? `, ${frames.slice(0, 3).join(", ")}` : "";
  const problem = `Worker ${index} died, so the server stops: ${what.replace(/\s+/g, " ")}${where}.`;
  return new OperatorError(`${problem} Start it again, and please report this.`);
}

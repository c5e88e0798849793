import { type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import type { CallMessage, WorkerCalls, WorkerMessage } from "../control";
import { type MeshSetup, WorkerFlags } from "../../mesh/mesh";

/** An answer that comes later. It is no promise, since those settle only between slices of turns. */
export type Later<Value> = (answer: (value: Value) => void) => void;

export type CallHandlers = {
  [Name in keyof WorkerCalls]: (
    ...args: Parameters<WorkerCalls[Name]>
  ) => ReturnType<WorkerCalls[Name]> | Later<ReturnType<WorkerCalls[Name]>>;
};

const NO_ANSWER = 0;

/** A worker's end of its port to the main thread. */
export class Mailbox {
  handlers: CallHandlers | undefined = undefined;
  private readonly flags: Int32Array;
  private readonly outgoing: WorkerMessage[] = [];

  constructor(
    private readonly port: MessagePort,
    mesh: MeshSetup,
    index: number,
  ) {
    this.flags = new Int32Array(mesh.flags, 4 * WorkerFlags.WORDS * index, WorkerFlags.WORDS);
  }

  takeCalls(): void {
    // The doorbell is rung after the flag is set, so a plain load that misses it gets another turn.
    if (this.flags[WorkerFlags.CALLED] === 0) return;
    Atomics.store(this.flags, WorkerFlags.CALLED, 0);
    for (let next; (next = receiveMessageOnPort(this.port));) this.run(next.message as CallMessage);
  }

  /** It leaves with the next `flush`. */
  post(message: WorkerMessage): void {
    this.outgoing.push(message);
  }

  flush(): void {
    if (this.outgoing.length === 0) return;
    for (const message of this.outgoing.splice(0)) this.port.postMessage(message);
  }

  close(): void {
    this.flush();
    this.port.close();
  }

  private run({ id, name, args }: CallMessage): void {
    const answer = (value: unknown) => {
      if (id !== NO_ANSWER) this.post({ kind: "answer", id, value });
    };
    const handler = this.handlers?.[name] as (...args: unknown[]) => unknown;
    const value = handler(...args);
    if (typeof value === "function") (value as Later<unknown>)(answer);
    else answer(value);
  }
}

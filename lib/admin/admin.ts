import { BinaryStatus, buildPacket } from "../protocol/binary/packet";
import type { AdminRequest } from "../protocol/codec";
import type { AdminDesk, Cluster } from "../server/cluster";
import type { RemoteWorker, WorkerEvent } from "../server/control";
import { hasNoreply } from "./arguments";
import { BinaryCommands } from "./binary-commands";
import { Controls } from "./controls";
import { Crawler } from "./crawler";
import { Observers } from "./observers";
import {
  ERROR,
  NOTHING,
  type Piece,
  type Reply,
  isStreamed,
  messageOf,
  serverError,
  toBytes,
} from "./reply";
import { Reports } from "./reports";
import * as tuning from "./tuning";
import { Watchers } from "./watchers";

type AdminEvent = WorkerEvent & { kind: "admin" };

interface TextCommand {
  /** How many words may follow the name. Any other number is an ERROR, even with `noreply`. */
  words: [min: number, max: number];
  takesNoreply?: true;
  run(args: string[], pipelined: boolean): Reply | Promise<Reply>;
}

/** Each holds a batch while its client does not read, so their number bounds that memory. */
const STREAMS_MAX = 32;
const TOO_MANY_STREAMS = "too many listings in progress";

/** Runs the commands that concern the whole server, on the main thread. */
export class Admin implements AdminDesk {
  private readonly observers: Observers;
  private readonly watchers: Watchers;
  private readonly textCommands: Map<string, TextCommand>;
  private readonly binaryCommands: BinaryCommands;
  private streams = 0;
  private isStopped = false;

  constructor(private readonly cluster: Cluster) {
    const observers = (this.observers = new Observers(cluster));
    const watchers = (this.watchers = new Watchers(cluster, observers, this.onFailure));
    const controls = new Controls(cluster, observers);
    const crawler = new Crawler(cluster);
    const reports = new Reports(cluster, { controls, crawler, observers, watchers });
    this.textCommands = textCommands(controls, crawler, reports);
    this.binaryCommands = new BinaryCommands(cluster, controls, reports, observers);
  }

  async start(): Promise<void> {
    // This tells the workers of -D too.
    await this.observers.followVerbosity();
  }

  /** Ends what is being streamed, and takes no more commands. */
  stop(): void {
    this.isStopped = true;
    this.watchers.clear();
  }

  onEvent(workerIndex: number, event: WorkerEvent): void {
    if (this.isStopped) return;
    if (event.kind === "admin") this.serve(workerIndex, event).catch(this.onFailure);
    else if (event.kind === "watched") this.watchers.onWatched(this.observers.logRequests(event));
    else if (event.kind === "accepted") this.watchers.onAccepted(event.connection);
    else if (event.kind === "closed") {
      this.watchers.onClosed(workerIndex, event.client, event.connection, event.reason);
    }
  }

  /** Calls fail as a matter of course once the workers are going away. */
  private readonly onFailure = (cause: unknown): void => {
    if (!this.isStopped) this.cluster.log(`An admin command failed: ${messageOf(cause)}`);
  };

  private async serve(workerIndex: number, event: AdminEvent): Promise<void> {
    const { client, request, pipelined } = event;
    const worker = this.cluster.workers[workerIndex];
    if (request.protocol === "text" && request.words[0] === "watch") {
      const kinds = request.words.slice(1);
      const refusal = this.watchers.refusal(kinds, pipelined);
      if (refusal === undefined) return this.watchers.add(workerIndex, client, kinds);
      return worker.finish(client, toBytes(hasNoreply(kinds) ? NOTHING : refusal));
    }
    let last: Piece = NOTHING;
    try {
      const reply = await (request.protocol === "text"
        ? this.runText(request.words, pipelined)
        : this.binaryCommands.run(request));
      if (!isStreamed(reply)) last = reply;
      else if (this.streams === STREAMS_MAX) last = failure(request, TOO_MANY_STREAMS);
      else await this.stream(worker, client, reply);
    } catch (cause) {
      this.onFailure(cause);
      last = failure(request, cause);
    }
    await worker.finish(client, toBytes(last));
  }

  private async runText([name, ...args]: string[], pipelined: boolean): Promise<Reply> {
    const command = this.textCommands.get(name);
    if (!command || args.length < command.words[0] || args.length > command.words[1]) return ERROR;
    const reply = await command.run(args, pipelined);
    return command.takesNoreply && hasNoreply(args) ? NOTHING : reply;
  }

  private async stream(
    worker: RemoteWorker,
    client: number,
    pieces: AsyncIterable<Piece>,
  ): Promise<void> {
    this.streams++;
    try {
      for await (const piece of pieces) {
        if (this.isStopped) break;
        if (piece.length > 0 && !(await worker.write(client, toBytes(piece)))) break;
      }
    } finally {
      this.streams--;
    }
  }
}

function failure(request: AdminRequest, cause: unknown): Piece {
  if (request.protocol === "text") return serverError(cause);
  // The binary protocol has no other status for a fault of the server's.
  return buildPacket(request, { status: BinaryStatus.NO_MEMORY });
}

function textCommands(controls: Controls, crawler: Crawler, reports: Reports) {
  const any: TextCommand["words"] = [0, Infinity];
  const takesNoreply = true;
  return new Map<string, TextCommand>([
    ["stats", { words: any, run: (args) => reports.run(args) }],
    ["flush_all", { words: [0, 2], takesNoreply, run: (args) => controls.flushAll(args) }],
    ["verbosity", { words: [1, 2], takesNoreply, run: (args) => controls.verbosity(args) }],
    ["cache_memlimit", { words: [1, 2], takesNoreply, run: (args) => controls.memoryLimit(args) }],
    ["snapshot", { words: [0, 1], takesNoreply, run: (args) => controls.snapshot(args) }],
    ["shutdown", { words: any, run: (args) => controls.shutdown(args) }],
    ["refresh_certs", { words: any, run: () => controls.refreshCertificates() }],
    ["lru_crawler", { words: any, run: (args, pipelined) => crawler.run(args, pipelined) }],
    ["slabs", { words: [2, 4], takesNoreply, run: tuning.slabs }],
    ["lru", { words: [1, 6], takesNoreply, run: tuning.lru }],
    ["extstore", { words: [1, 4], takesNoreply, run: (args) => controls.extstore(args) }],
  ]);
}

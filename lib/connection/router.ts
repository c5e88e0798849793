import type { BlobHeap } from "../memory/blobs";
import type { BufferPool } from "../memory/buffer-pool";
import { bug } from "../base/bug";
import type { Sampling } from "../insight/sampling";
import type { ReplyWriter } from "../protocol/codec";
import { encodeReply } from "../protocol/encoder";
import type { Command } from "../shard/command";
import type { Grant, Replies } from "../shard/replies";
import type { Result } from "../shard/result";
import type { Shard } from "../shard/shard";
import type { ShardMode } from "../shard/shard-mode";
import { shardOf } from "../table/key-hasher";
import type { Lookahead } from "../table/lookahead";
import { type MeshSetup, WorkerFlags } from "../mesh/mesh";
import { Peer, type PeerListener } from "../mesh/peer";
import type { Piece, PlaceKeeper, ReplySpace } from "./reply-space";
import type { Granter, ReplyWindow } from "./reply-window";

export interface RouterParts {
  index: number;
  mesh: MeshSetup;
  pool: BufferPool;
  heap: BlobHeap;
  space: ReplySpace;
  sampling: Sampling;
  wakeWorker: (index: number) => void;
  createShard(replies: Replies): Shard;
  onClient(fd: number, listener: number): void;
}

/** Takes each command to the shard that owns its key, and each reply to its connection. */
export class Router implements Replies, PeerListener, Granter {
  readonly shard: Shard;
  readonly lookahead: Lookahead;
  readonly onClient: (fd: number, listener: number) => void;
  readonly mode: ShardMode;
  private readonly index: number;
  private readonly shardCount: number;
  private readonly space: ReplySpace;
  private readonly sampling: Sampling;
  private readonly flags: Int32Array;
  /** In order, without this worker. */
  private readonly peers: Peer[] = [];
  /** Each command carries this piece's ticket, but takes the piece only if its reply is late. */
  private nextPlace: Piece;
  /** The connection whose command the local shard is running, until that has a reply or a place. */
  private caller: ReplyWindow | undefined = undefined;

  constructor(parts: RouterParts) {
    const { index, mesh, pool, heap } = parts;
    this.index = index;
    this.shardCount = mesh.threads;
    this.space = parts.space;
    this.sampling = parts.sampling;
    this.onClient = (fd, listener) => parts.onClient(fd, listener);
    this.flags = new Int32Array(mesh.flags, 4 * WorkerFlags.WORDS * index, WorkerFlags.WORDS);
    this.nextPlace = this.space.takePiece();
    for (let other = 0; other < mesh.threads; other++) {
      if (other !== index)
        this.peers.push(new Peer(mesh, index, other, pool, heap, this, parts.wakeWorker));
    }
    this.shard = parts.createShard(this);
    this.mode = this.shard.store.mode;
    this.lookahead = this.shard.store.records.lookahead;
  }

  /** True if some message has yet to fit in its ring. */
  get hasOverflow(): boolean {
    return this.peers.some((peer) => peer.hasOverflow);
  }

  /** The command has its client, and its key a hash. It is borrowed for the call. */
  readonly route = (command: Command, window: ReplyWindow): void => {
    command.origin = this.index;
    command.ticket = this.nextPlace.ticket;
    command.allowanceBytes = window.allowanceBytes;
    const shard = shardOf(command.key, this.shardCount);
    if (shard !== this.index) {
      this.keepPlace(command, window, shard);
      this.peerAt(shard).sendCommand(command);
      return;
    }
    this.caller = window;
    this.shard.execute(command);
    this.keepCallersPlace(command);
  };

  readonly send = (command: Command, result: Result, isFromFlash: boolean): void => {
    const { caller } = this;
    let answeredAtOnce: ReplyWindow | undefined;
    if (command.origin !== this.index) {
      const peer = this.peerAt(command.origin);
      encodeReply(command, result, peer.replyTo(command.ticket, isFromFlash));
    } else if (caller !== undefined && command.ticket === this.nextPlace.ticket) {
      this.caller = undefined;
      answeredAtOnce = caller;
      encodeReply(command, result, caller.queue);
    } else {
      encodeReply(command, result, this.writerFor(command.ticket, isFromFlash));
    }
    this.sampling.onRun(command, result, isFromFlash);
    this.sampling.onReply(command, result, answeredAtOnce);
  };

  askForRoom(command: Command, valueBytes: number, isShared: boolean): boolean {
    const { caller } = this;
    if (command.origin !== this.index) {
      this.peerAt(command.origin).askForRoom(command.ticket, valueBytes, isShared);
      return false;
    }
    if (caller !== undefined && command.ticket === this.nextPlace.ticket) {
      // If the reply then has to wait for flash, its place reserves the new allowance.
      if (caller.hasRoomNow(valueBytes, isShared)) return true;
      this.keepCallersPlace(command);
    }
    this.onRoomWanted(command.ticket, valueBytes, isShared);
    return false;
  }

  grant(shard: number, client: number, grant: Grant, valueBytes: number): void {
    if (shard === this.index) this.shard.grant(shard, client, grant, valueBytes);
    else this.peerAt(shard).grant(client, grant, valueBytes);
  }

  onCommand(command: Command): void {
    this.shard.execute(command);
  }

  writerFor(ticket: number, isFromFlash: boolean): ReplyWriter {
    const place = this.space.pieceWith(ticket);
    this.sampling.onPlaceFilled(place, isFromFlash);
    return keeperOf(place).fill(place, isFromFlash);
  }

  onRoomWanted(ticket: number, valueBytes: number, isShared: boolean): void {
    const place = this.space.pieceWith(ticket);
    place.wantedBytes = valueBytes;
    place.isShared = isShared;
    keeperOf(place).onRoomWanted(place);
  }

  onGrant(origin: number, client: number, grant: Grant, valueBytes: number): void {
    this.shard.grant(origin, client, grant, valueBytes);
  }

  /** Has a worker, which may be this one, serve a new client. */
  handOver(worker: number, fd: number, listener: number): void {
    if (worker === this.index) this.onClient(fd, listener);
    else this.peerAt(worker).handOver(fd, listener);
  }

  /** A sleeping shard would not notice, and would keep what it must now give up. */
  announceShareCut(): void {
    for (const peer of this.peers) peer.announceShareCut();
  }

  receive(): void {
    const { peers } = this;
    for (let index = 0; index < peers.length; index++) peers[index].receive();
  }

  flush(): void {
    const { peers } = this;
    for (let index = 0; index < peers.length; index++) peers[index].flush();
  }

  /**
   * Returns false if there is a reason to stay awake. The flag is set before the rings are looked
   * at, and a peer publishes before it looks at the flag, so one of the two always sees the other.
   */
  fallAsleep(): boolean {
    const { peers } = this;
    if (peers.length === 0) return true;
    Atomics.store(this.flags, WorkerFlags.ASLEEP, 1);
    for (let index = 0; index < peers.length; index++) if (peers[index].hasNews) return false;
    return true;
  }

  wakeUp(): void {
    if (this.flags[WorkerFlags.ASLEEP] !== 0) Atomics.store(this.flags, WorkerFlags.ASLEEP, 0);
  }

  private peerAt(worker: number): Peer {
    return this.peers[worker < this.index ? worker : worker - 1];
  }

  private keepCallersPlace(command: Command): void {
    if (this.caller === undefined) return;
    this.keepPlace(command, this.caller, this.index);
    this.caller = undefined;
  }

  private keepPlace(command: Command, window: ReplyWindow, shard: number): void {
    window.keepPlace(this.nextPlace, shard, command);
    this.nextPlace = this.space.takePiece();
  }
}

function keeperOf(place: Piece): PlaceKeeper {
  return place.keptBy ?? bug("a shard answered a command that nobody waits for");
}

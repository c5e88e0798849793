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
import type { ExposedTable } from "../table/exposed";
import { ForeignTables } from "../table/foreign-tables";
import { LateUses } from "../shard/late-uses";
import type { MailListener } from "../mesh/inbox";
import { Post, type PostParts } from "../mesh/post";
import { DirectGets } from "./direct-gets";
import { KeysAway } from "./keys-away";
import type { Piece, PlaceKeeper, ReplySpace } from "./reply-space";
import type { Granter, ReplyWindow } from "./reply-window";

export interface RouterParts extends PostParts {
  space: ReplySpace;
  sampling: Sampling;
  createShard(replies: Replies): Shard;
  onClient(fd: number, listener: number): void;
}

/** Takes each command to the shard that owns its key, and each reply to its connection. */
export class Router implements Replies, MailListener, Granter {
  readonly shard: Shard;
  readonly lookahead: Lookahead;
  readonly onClient: (fd: number, listener: number) => void;
  readonly mode: ShardMode;
  readonly post: Post;
  readonly foreignTables: ForeignTables;
  private readonly index: number;
  private readonly shardCount: number;
  private readonly space: ReplySpace;
  private readonly sampling: Sampling;
  private readonly exposed: ExposedTable;
  private readonly directGets: DirectGets;
  private readonly keysAway = new KeysAway();
  /** Each command carries this piece's ticket, but takes the piece only if its reply is late. */
  private nextPlace: Piece;
  /** The connection whose command the local shard is running, until that has a reply or a place. */
  private caller: ReplyWindow | undefined = undefined;

  constructor(parts: RouterParts) {
    const { index, mesh } = parts;
    this.index = index;
    this.shardCount = mesh.threads;
    this.space = parts.space;
    this.sampling = parts.sampling;
    this.onClient = (fd, listener) => parts.onClient(fd, listener);
    this.nextPlace = this.space.takePiece();
    this.shard = parts.createShard(this);
    const { store } = this.shard;
    this.mode = store.mode;
    this.lookahead = store.records.lookahead;
    this.exposed = store.records.exposed;
    this.post = new Post(parts, this, new LateUses(store, this.sampling));
    const tableAddresses = new Float64Array(mesh.tableAddresses);
    tableAddresses[index] = this.exposed.block.address;
    this.foreignTables = new ForeignTables(tableAddresses);
    this.directGets = new DirectGets(this.foreignTables, this.post, store, this.sampling);
  }

  /** The command has its client, and its key a hash. It is borrowed for the call. */
  readonly route = (command: Command, window: ReplyWindow): void => {
    command.origin = this.index;
    command.ticket = this.nextPlace.ticket;
    command.allowanceBytes = window.allowanceBytes;
    const shard = shardOf(command.key, this.shardCount);
    if (shard !== this.index) return this.routeAway(command, window, shard);
    this.caller = window;
    this.onCommand(command);
    this.keepCallersPlace(command);
  };

  readonly send = (command: Command, result: Result, isFromFlash: boolean): void => {
    const { caller } = this;
    let answeredAtOnce: ReplyWindow | undefined;
    if (command.origin !== this.index) {
      const peer = this.post.to(command.origin);
      encodeReply(command, result, peer.replyTo(command.ticket, isFromFlash));
    } else if (caller !== undefined && command.ticket === this.nextPlace.ticket) {
      this.caller = undefined;
      answeredAtOnce = caller;
      encodeReply(command, result, caller.queue);
    } else {
      encodeReply(command, result, this.writerFor(command.ticket, isFromFlash));
    }
    const { sampling } = this;
    if (sampling.picks(command.key)) sampling.onRun(command, result, isFromFlash, answeredAtOnce);
  };

  askForRoom(command: Command, valueBytes: number, isShared: boolean): boolean {
    const { caller } = this;
    if (command.origin !== this.index) {
      this.post.to(command.origin).askForRoom(command.ticket, valueBytes, isShared);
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
    else this.post.to(shard).grant(client, grant, valueBytes);
  }

  readonly onCommand = (command: Command): void => {
    if (command.showsUse) this.post.uses.readAll();
    this.shard.execute(command);
    this.endChanges();
  };

  writerFor(ticket: number, isFromFlash: boolean): ReplyWriter {
    const place = this.space.pieceWith(ticket);
    this.sampling.onPlaceFilled(place, isFromFlash);
    if (place.shard !== this.index) this.keysAway.remove(place.awayMark);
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
    else this.post.to(worker).handOver(fd, listener);
  }

  /** A sleeping shard would not notice, and would keep what it must now give up. */
  announceShareCut(): void {
    for (let worker = 0; worker < this.shardCount; worker++) {
      if (worker !== this.index) this.post.to(worker).announceShareCut();
    }
  }

  /** Lets the other workers read what the shard has changed. Only between commands. */
  endChanges(): void {
    if (this.shardCount > 1) this.exposed.endChanges();
  }

  private readonly routeAway = (command: Command, window: ReplyWindow, shard: number): void => {
    const { keysAway } = this;
    const mark = KeysAway.markOf(command);
    const mayAnswerHere = command.onlyReads && !keysAway.has(mark);
    if (mayAnswerHere && this.directGets.answer(command, shard, window)) return;
    keysAway.add(mark);
    this.nextPlace.awayMark = mark;
    this.keepPlace(command, window, shard);
    this.post.to(shard).sendCommand(command);
  };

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

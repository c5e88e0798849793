import { BlobAddress, type BlobHeap } from "../memory/blobs";
import type { BufferPool } from "../memory/buffer-pool";
import { type Block, copy } from "../io/block";
import type { ReplyWriter } from "../protocol/codec";
import { Command } from "../shard/command";
import { packCommand, packedBytes, previewPacked, unpackCommand } from "../shard/command-packing";
import type { Grant } from "../shard/replies";
import type { Lookahead } from "../table/lookahead";
import { type MeshSetup, WorkerFlags } from "./mesh";
import { type FrameHandler, RingReader, RingWriter } from "./ring";

/** What a frame's body is. A frame that names a blob holds a reference to it. */
const enum Message {
  /** A packed command. */
  COMMAND,
  /** A ticket, then the reply's bytes. */
  REPLY,
  /** The same, then a BlobTail. */
  BLOB_REPLY,
  /** A Note: a ticket, the size of its value, and 1 if the reply would share that. */
  ROOM_WANTED,
  /** A Note: a client, the size of the value, and a Grant. */
  GRANT,
  /** A Note: the descriptor of a client that the receiver is to serve, and its listener. */
  CLIENT,
  /** An empty Note, which only causes a turn: the receiver's share of memory has fallen. */
  SHARE_CUT,
}

const TICKET_BYTES = 4;

/** The body of a small message: three signed 32-bit integers, of which it may use fewer. */
const enum Note {
  FIRST = 0,
  SECOND = 4,
  THIRD = 8,
  SIZE_BYTES = 12,
}

const enum BlobTail {
  BLOB = 0, // f64
  BLOB_BYTES = 8, // i32
  /** i32: how many of the reply's bytes come before the blob. */
  OFFSET_BYTES = 12,
  /** i32: 1 if the blob was read from flash for this reply. */
  IS_FROM_FLASH = 16,
  SIZE_BYTES = 20,
}

/** What a worker does with the others' messages. */
export interface PeerListener {
  readonly lookahead: Lookahead;
  /** The command is borrowed for the call. */
  onCommand(command: Command): void;
  /** Where the reply for a kept place is to be written. */
  writerFor(ticket: number, isFromFlash: boolean): ReplyWriter;
  onRoomWanted(ticket: number, valueBytes: number, isShared: boolean): void;
  onGrant(origin: number, client: number, grant: Grant, valueBytes: number): void;
  onClient(fd: number, listener: number): void;
}

/** Another worker. A shard encodes its replies itself, straight into the ring that takes them. */
export class Peer implements ReplyWriter, FrameHandler {
  private readonly outgoing: RingWriter;
  private readonly incoming: RingReader;
  private readonly flags: Int32Array;
  private readonly command = new Command();
  private ticket = 0;
  private isFromFlash = false;
  private replyAt = 0;
  private isOwedWakeUp = false;

  constructor(
    mesh: MeshSetup,
    ownIndex: number,
    private readonly index: number,
    pool: BufferPool,
    private readonly heap: BlobHeap,
    private readonly listener: PeerListener,
    private readonly wakeWorker: (index: number) => void,
  ) {
    this.outgoing = new RingWriter(mesh, ownIndex, index, pool);
    this.incoming = new RingReader(mesh, index, ownIndex);
    this.flags = new Int32Array(mesh.flags, 4 * WorkerFlags.WORDS * index, WorkerFlags.WORDS);
  }

  get block(): Block {
    return this.outgoing.block;
  }

  /** True if another turn would find something to do. */
  get hasNews(): boolean {
    return this.incoming.hasFrames || this.outgoing.hasNewRoom;
  }

  get hasOverflow(): boolean {
    return this.outgoing.hasOverflow;
  }

  receive(): void {
    if (this.incoming.read(this)) this.isOwedWakeUp = true;
  }

  /** Lets the peer see this turn's messages, and wakes it if it sleeps. */
  flush(): void {
    if (!this.outgoing.publish() && !this.isOwedWakeUp) return;
    this.isOwedWakeUp = false;
    if (Atomics.exchange(this.flags, WorkerFlags.ASLEEP, 0) === 1) this.wakeWorker(this.index);
  }

  sendCommand(command: Command): void {
    const { outgoing } = this;
    const at = outgoing.begin(packedBytes(command));
    outgoing.end(Message.COMMAND, packCommand(command, outgoing.block, at));
    if (command.value.blob !== BlobAddress.NONE) this.heap.retain(command.value.blob);
  }

  askForRoom(ticket: number, valueBytes: number, isShared: boolean): void {
    this.sendNote(Message.ROOM_WANTED, ticket, valueBytes, Number(isShared));
  }

  grant(client: number, grant: Grant, valueBytes: number): void {
    this.sendNote(Message.GRANT, client, valueBytes, grant);
  }

  handOver(fd: number, listener: number): void {
    this.sendNote(Message.CLIENT, fd, listener, 0);
  }

  announceShareCut(): void {
    this.sendNote(Message.SHARE_CUT, 0, 0, 0);
  }

  /** The next reply written is for this ticket. */
  replyTo(ticket: number, isFromFlash: boolean): this {
    this.isFromFlash = isFromFlash;
    this.ticket = ticket;
    return this;
  }

  reserve(maxBytes: number): number {
    const at = this.outgoing.begin(TICKET_BYTES + maxBytes + BlobTail.SIZE_BYTES);
    this.outgoing.block.view.setInt32(at, this.ticket, true);
    return (this.replyAt = at + TICKET_BYTES);
  }

  commit(end: number): void {
    this.outgoing.end(Message.REPLY, end);
  }

  commitWithBlob(end: number, blobAt: number, blob: number, blobBytes: number): void {
    const { view } = this.outgoing.block;
    this.heap.retain(blob);
    view.setFloat64(end + BlobTail.BLOB, blob, true);
    view.setInt32(end + BlobTail.BLOB_BYTES, blobBytes, true);
    view.setInt32(end + BlobTail.OFFSET_BYTES, blobAt - this.replyAt, true);
    view.setInt32(end + BlobTail.IS_FROM_FLASH, Number(this.isFromFlash), true);
    this.outgoing.end(Message.BLOB_REPLY, end + BlobTail.SIZE_BYTES);
  }

  commitNothing(): void {
    this.commit(this.reserve(0));
  }

  previewFrame(kind: Message, block: Block, start: number): void {
    if (kind === Message.COMMAND) previewPacked(block, start, this.listener.lookahead);
  }

  finishPreview(): void {
    this.listener.lookahead.fetch();
  }

  onFrame(kind: Message, block: Block, start: number, end: number): void {
    const { listener } = this;
    if (kind === Message.COMMAND) return this.takeCommand(block, start);
    if (kind === Message.REPLY) return this.takeReply(block, start, end);
    if (kind === Message.BLOB_REPLY) return this.takeBlobReply(block, start, end);
    const first = block.view.getInt32(start + Note.FIRST, true);
    const second = block.view.getInt32(start + Note.SECOND, true);
    const third = block.view.getInt32(start + Note.THIRD, true);
    if (kind === Message.ROOM_WANTED) listener.onRoomWanted(first, second, third === 1);
    else if (kind === Message.GRANT) listener.onGrant(this.index, first, third, second);
    else if (kind === Message.CLIENT) listener.onClient(first, second);
  }

  private sendNote(kind: Message, first: number, second: number, third: number): void {
    const at = this.outgoing.begin(Note.SIZE_BYTES);
    const { view } = this.outgoing.block;
    view.setInt32(at + Note.FIRST, first, true);
    view.setInt32(at + Note.SECOND, second, true);
    view.setInt32(at + Note.THIRD, third, true);
    this.outgoing.end(kind, at + Note.SIZE_BYTES);
  }

  private takeCommand(block: Block, start: number): void {
    const { command } = this;
    unpackCommand(block, start, command);
    this.listener.onCommand(command);
    if (command.value.blob !== BlobAddress.NONE) this.heap.release(command.value.blob);
  }

  private takeReply(block: Block, start: number, end: number): void {
    const writer = this.listener.writerFor(block.view.getInt32(start, true), false);
    const bytes = end - start - TICKET_BYTES;
    if (bytes === 0) return writer.commitNothing();
    const at = writer.reserve(bytes);
    copy(writer.block, at, block, start + TICKET_BYTES, bytes);
    writer.commit(at + bytes);
  }

  private takeBlobReply(block: Block, start: number, end: number): void {
    const { view } = block;
    const tailAt = end - BlobTail.SIZE_BYTES;
    const isFromFlash = view.getInt32(tailAt + BlobTail.IS_FROM_FLASH, true) === 1;
    const writer = this.listener.writerFor(view.getInt32(start, true), isFromFlash);
    const bytes = tailAt - start - TICKET_BYTES;
    const at = writer.reserve(bytes);
    copy(writer.block, at, block, start + TICKET_BYTES, bytes);
    const blob = view.getFloat64(tailAt + BlobTail.BLOB, true);
    const blobAt = at + view.getInt32(tailAt + BlobTail.OFFSET_BYTES, true);
    const blobBytes = view.getInt32(tailAt + BlobTail.BLOB_BYTES, true);
    writer.commitWithBlob(at + bytes, blobAt, blob, blobBytes);
    this.heap.release(blob);
  }
}

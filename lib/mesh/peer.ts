import type { Block } from "../io/block";
import { BlobAddress, type BlobHeap } from "../memory/blobs";
import type { ReplyWriter } from "../protocol/codec";
import type { Command } from "../shard/command";
import { packCommand, packedBytes } from "../shard/command-packing";
import type { Grant } from "../shard/replies";
import { BlobTail, Message, Note, Reply } from "./messages";
import type { Outbox } from "./outbox";
import type { UseWriter } from "./uses";

/** Another worker, as one that sends to it. A shard encodes its replies itself, straight into the mail. */
export class Peer implements ReplyWriter {
  /** The post's own mark: it is in the list of those that may have something to deliver. */
  isListed = false;
  private ticket = 0;
  private isFromFlash = false;
  private replyAt = 0;

  constructor(
    readonly index: number,
    private readonly ownIndex: number,
    readonly outbox: Outbox,
    readonly uses: UseWriter,
    private readonly heap: BlobHeap,
  ) {}

  get block(): Block {
    return this.outbox.queue.block;
  }

  sendCommand(command: Command): void {
    const { outbox } = this;
    const at = outbox.begin(packedBytes(command));
    outbox.end(Message.COMMAND, packCommand(command, this.block, at));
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
    const at = this.outbox.begin(Reply.BYTES + maxBytes + BlobTail.SIZE_BYTES);
    this.block.view.setInt32(at + Reply.TICKET, this.ticket, true);
    return (this.replyAt = at + Reply.BYTES);
  }

  commit(end: number): void {
    this.outbox.end(Message.REPLY, end);
  }

  commitWithBlob(end: number, blobAt: number, blob: number, blobBytes: number): void {
    const { view } = this.block;
    this.heap.retain(blob);
    view.setFloat64(end + BlobTail.BLOB, blob, true);
    view.setInt32(end + BlobTail.BLOB_BYTES, blobBytes, true);
    view.setInt32(end + BlobTail.OFFSET_BYTES, blobAt - this.replyAt, true);
    view.setInt32(end + BlobTail.IS_FROM_FLASH, Number(this.isFromFlash), true);
    this.outbox.end(Message.BLOB_REPLY, end + BlobTail.SIZE_BYTES);
  }

  commitNothing(): void {
    this.commit(this.reserve(0));
  }

  private sendNote(kind: Message, first: number, second: number, third: number): void {
    const at = this.outbox.begin(Note.SIZE_BYTES);
    const { view } = this.block;
    view.setInt32(at + Note.SENDER, this.ownIndex, true);
    view.setInt32(at + Note.FIRST, first, true);
    view.setInt32(at + Note.SECOND, second, true);
    view.setInt32(at + Note.THIRD, third, true);
    this.outbox.end(kind, at + Note.SIZE_BYTES);
  }
}

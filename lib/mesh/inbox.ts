import { type Block, copy } from "../io/block";
import { BlobAddress, type BlobHeap } from "../memory/blobs";
import type { ReplyWriter } from "../protocol/codec";
import { Command } from "../shard/command";
import { previewPacked, unpackCommand } from "../shard/command-packing";
import type { Grant } from "../shard/replies";
import { type Lookahead, LookaheadLimit } from "../table/lookahead";
import { BlobTail, Frame, Message, Note, Reply, alignFrame } from "./messages";

/** What a worker does with the others' messages. */
export interface MailListener {
  readonly lookahead: Lookahead;
  /** The command is borrowed for the call. */
  onCommand(command: Command): void;
  /** Where the reply for a kept place is to be written. */
  writerFor(ticket: number, isFromFlash: boolean): ReplyWriter;
  onRoomWanted(ticket: number, valueBytes: number, isShared: boolean): void;
  onGrant(origin: number, client: number, grant: Grant, valueBytes: number): void;
  onClient(fd: number, listener: number): void;
}

/** Takes a worker's mail apart. */
export class Inbox {
  private readonly command = new Command();

  constructor(
    private readonly listener: MailListener,
    private readonly heap: BlobHeap,
  ) {}

  open(block: Block, at: number, end: number): void {
    const { view } = block;
    while (at < end) {
      const previewedEnd = this.preview(block, at, end);
      while (at < previewedEnd) {
        const frameBytes = view.getUint16(at + Frame.SIZE_BYTES, true);
        this.take(view.getUint16(at + Frame.KIND, true), block, at + Frame.BODY, at + frameBytes);
        at += alignFrame(frameBytes);
      }
    }
  }

  /** Shows the shard the keys of the next few frames. Returns where those end. */
  private preview(block: Block, at: number, end: number): number {
    const { view } = block;
    const { lookahead } = this.listener;
    for (let left: number = LookaheadLimit.KEYS; left > 0 && at < end; left--) {
      const kind: Message = view.getUint16(at + Frame.KIND, true);
      if (kind === Message.COMMAND) previewPacked(block, at + Frame.BODY, lookahead);
      at += alignFrame(view.getUint16(at + Frame.SIZE_BYTES, true));
    }
    lookahead.fetch();
    return at;
  }

  private take(kind: Message, block: Block, start: number, end: number): void {
    const { listener } = this;
    if (kind === Message.COMMAND) return this.takeCommand(block, start);
    if (kind === Message.REPLY) return this.takeReply(block, start, end);
    if (kind === Message.BLOB_REPLY) return this.takeBlobReply(block, start, end);
    const sender = block.view.getInt32(start + Note.SENDER, true);
    const first = block.view.getInt32(start + Note.FIRST, true);
    const second = block.view.getInt32(start + Note.SECOND, true);
    const third = block.view.getInt32(start + Note.THIRD, true);
    if (kind === Message.ROOM_WANTED) listener.onRoomWanted(first, second, third === 1);
    else if (kind === Message.GRANT) listener.onGrant(sender, first, third, second);
    else if (kind === Message.CLIENT) listener.onClient(first, second);
  }

  private takeCommand(block: Block, start: number): void {
    const { command } = this;
    unpackCommand(block, start, command);
    this.listener.onCommand(command);
    if (command.value.blob !== BlobAddress.NONE) this.heap.release(command.value.blob);
  }

  private takeReply(block: Block, start: number, end: number): void {
    const writer = this.listener.writerFor(block.view.getInt32(start + Reply.TICKET, true), false);
    const bytes = end - start - Reply.BYTES;
    if (bytes === 0) return writer.commitNothing();
    const at = writer.reserve(bytes);
    copy(writer.block, at, block, start + Reply.BYTES, bytes);
    writer.commit(at + bytes);
  }

  private takeBlobReply(block: Block, start: number, end: number): void {
    const { view } = block;
    const tailAt = end - BlobTail.SIZE_BYTES;
    const isFromFlash = view.getInt32(tailAt + BlobTail.IS_FROM_FLASH, true) === 1;
    const writer = this.listener.writerFor(view.getInt32(start + Reply.TICKET, true), isFromFlash);
    const bytes = tailAt - start - Reply.BYTES;
    const at = writer.reserve(bytes);
    copy(writer.block, at, block, start + Reply.BYTES, bytes);
    const blob = view.getFloat64(tailAt + BlobTail.BLOB, true);
    const blobAt = at + view.getInt32(tailAt + BlobTail.OFFSET_BYTES, true);
    const blobBytes = view.getInt32(tailAt + BlobTail.BLOB_BYTES, true);
    writer.commitWithBlob(at + bytes, blobAt, blob, blobBytes);
    this.heap.release(blob);
  }
}

/**
 * One direction between two workers: a ring of frames with a single writer and a single reader.
 * Each side publishes its position once per turn, with an atomic store that orders the bytes too.
 */

import type { BufferPool } from "../memory/buffer-pool";
import { ByteQueue } from "../io/byte-queue";
import { Block, copy } from "../io/block";
import { LookaheadLimit } from "../table/lookahead";
import { type MeshSetup, RingLayout, ringAddress } from "./mesh";

/** A frame is contiguous. It starts at a multiple of ALIGN_BYTES, with this head. */
export const enum Frame {
  /** u16: the frame's length, head included and padding not. */
  SIZE_BYTES = 0,
  /** u16 */
  KIND = 2,
  BODY = 4,
  ALIGN_BYTES = 4,
  /** In place of a length: the next frame is at the start of the ring. */
  WRAP = 0,
}

export interface FrameHandler {
  /** A few frames at a time are shown to these two, before each comes to `onFrame`. */
  previewFrame(kind: number, block: Block, start: number): void;
  finishPreview(): void;
  /** The body is valid during the call. */
  onFrame(kind: number, block: Block, start: number, end: number): void;
}

function aligned(bytes: number): number {
  return (bytes + Frame.ALIGN_BYTES - 1) & -Frame.ALIGN_BYTES;
}

class RingMemory {
  readonly words: Int32Array;
  readonly data: Block;

  constructor(mesh: MeshSetup, from: number, to: number) {
    const address = ringAddress(mesh, from, to);
    this.words = new Int32Array(new Block(address, RingLayout.HEADER_BYTES).view.buffer);
    const dataBytes = mesh.ringBytes - RingLayout.HEADER_BYTES;
    this.data = new Block(address + RingLayout.HEADER_BYTES, dataBytes);
  }
}

/** It never waits: what does not fit is kept until it does. The reply windows bound that. */
export class RingWriter extends RingMemory {
  /** Where `begin` found room. */
  block: Block;
  private frameAt = 0;
  private writeAt = 0;
  private publishedAt = 0;
  /** As last seen. It is looked at again only when the ring seems full. */
  private readAt = 0;
  private readonly overflow: ByteQueue;

  constructor(mesh: MeshSetup, from: number, to: number, pool: BufferPool) {
    super(mesh, from, to);
    this.block = this.data;
    this.overflow = new ByteQueue(pool);
  }

  /** Returns where in `block` a body of up to so many bytes goes. */
  begin(maxBodyBytes: number): number {
    const { overflow } = this;
    const frameBytes = aligned(Frame.BODY + maxBodyBytes);
    if (overflow.sizeBytes === 0 && this.makeRoom(frameBytes)) {
      this.block = this.data;
      this.frameAt = this.writeAt;
    } else {
      overflow.reserve(frameBytes);
      this.block = overflow.block;
      this.frameAt = overflow.end;
    }
    return this.frameAt + Frame.BODY;
  }

  end(kind: number, bodyEnd: number): void {
    const { block, frameAt } = this;
    block.view.setUint16(frameAt + Frame.SIZE_BYTES, bodyEnd - frameAt, true);
    block.view.setUint16(frameAt + Frame.KIND, kind, true);
    if (block === this.data) this.writeAt = aligned(bodyEnd);
    else this.overflow.end = aligned(bodyEnd);
  }

  /** Shows the reader what has been written. Returns false if that is nothing new. */
  publish(): boolean {
    if (this.overflow.sizeBytes > 0) {
      // Asking first means that room made after the look below still brings a wake-up.
      Atomics.store(this.words, RingLayout.WRITER_WAITS, 1);
      this.drainOverflow();
    }
    if (this.writeAt === this.publishedAt) return false;
    this.publishedAt = this.writeAt;
    Atomics.store(this.words, RingLayout.WRITE_AT, this.writeAt);
    return true;
  }

  get hasOverflow(): boolean {
    return this.overflow.sizeBytes > 0;
  }

  /** True if frames are kept back, and the reader has made room since `publish`. */
  get hasNewRoom(): boolean {
    return this.overflow.sizeBytes > 0 && Atomics.load(this.words, RingLayout.WRITER_WAITS) === 0;
  }

  private drainOverflow(): void {
    const { overflow } = this;
    while (overflow.sizeBytes > 0) {
      const { block, start } = overflow;
      const frameBytes = aligned(block.view.getUint16(start + Frame.SIZE_BYTES, true));
      if (!this.makeRoom(frameBytes)) return overflow.shrink();
      copy(this.data, this.writeAt, block, start, frameBytes);
      this.writeAt += frameBytes;
      overflow.consumeTo(start + frameBytes);
    }
  }

  private makeRoom(frameBytes: number): boolean {
    if (this.fitsOrWraps(frameBytes)) return true;
    this.readAt = Atomics.load(this.words, RingLayout.READ_AT);
    return this.fitsOrWraps(frameBytes);
  }

  /** The writer always stops short of the reader and of the end, where a WRAP has to fit. */
  private fitsOrWraps(frameBytes: number): boolean {
    const { writeAt, readAt } = this;
    if (writeAt < readAt) return writeAt + frameBytes < readAt;
    if (writeAt + frameBytes < this.data.sizeBytes) return true;
    if (frameBytes >= readAt) return false;
    this.data.view.setUint16(writeAt + Frame.SIZE_BYTES, Frame.WRAP, true);
    this.writeAt = 0;
    return true;
  }
}

export class RingReader extends RingMemory {
  private readAt = 0;

  get hasFrames(): boolean {
    return Atomics.load(this.words, RingLayout.WRITE_AT) !== this.readAt;
  }

  /** Hands over all that is published. Returns true if the writer was waiting for the room. */
  read(handler: FrameHandler): boolean {
    const { data, words } = this;
    const writeAt = Atomics.load(words, RingLayout.WRITE_AT);
    let at = this.readAt;
    if (at === writeAt) return false;
    while (at !== writeAt) {
      const batchEnd = this.previewBatch(handler, at, writeAt);
      while (at !== batchEnd) {
        const frameBytes = data.view.getUint16(at + Frame.SIZE_BYTES, true);
        if (frameBytes === Frame.WRAP) {
          at = 0;
          continue;
        }
        const kind = data.view.getUint16(at + Frame.KIND, true);
        handler.onFrame(kind, data, at + Frame.BODY, at + frameBytes);
        at += aligned(frameBytes);
      }
    }
    this.readAt = at;
    Atomics.store(words, RingLayout.READ_AT, at);
    if (Atomics.load(words, RingLayout.WRITER_WAITS) === 0) return false;
    Atomics.store(words, RingLayout.WRITER_WAITS, 0);
    return true;
  }

  /** Returns the end of the frames that it has shown. */
  private previewBatch(handler: FrameHandler, at: number, writeAt: number): number {
    const { data } = this;
    for (let left: number = LookaheadLimit.KEYS; left > 0 && at !== writeAt; left--) {
      const frameBytes = data.view.getUint16(at + Frame.SIZE_BYTES, true);
      if (frameBytes === Frame.WRAP) {
        at = 0;
        continue;
      }
      handler.previewFrame(data.view.getUint16(at + Frame.KIND, true), data, at + Frame.BODY);
      at += aligned(frameBytes);
    }
    handler.finishPreview();
    return at;
  }
}

import type { Block } from "../io/block";
import { Frame, type FrameKind } from "./frame";
import type { FrameWriter } from "./frame-writer";

/** Packs entries of one kind into frames. */
export class FramePacker {
  /** Where the room that `reserve` last gave is. */
  block: Block;
  private endAt: number = Frame.PAYLOAD;

  constructor(
    private readonly writer: FrameWriter,
    private readonly kind: FrameKind,
  ) {
    this.block = writer.takeBuffer();
  }

  /** Returns the place in `block` for an entry, which must be filled before the next call. */
  reserve(bytes: number): number {
    if (this.endAt + bytes > Frame.MAX_BYTES - Frame.CHECKSUM_BYTES) {
      this.writer.writeFrame(this.kind, this.block, this.endAt - Frame.PAYLOAD);
      this.block = this.writer.takeBuffer();
      this.endAt = Frame.PAYLOAD;
    }
    const at = this.endAt;
    this.endAt += bytes;
    return at;
  }

  /** Writes the last frame. */
  close(): void {
    this.writer.writeFrame(this.kind, this.block, this.endAt - Frame.PAYLOAD);
  }
}

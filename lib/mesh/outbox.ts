import { ByteQueue } from "../io/byte-queue";
import type { BufferSource } from "../io/interfaces";
import { Frame, alignFrame } from "./messages";
import { type Ring, RingLayout } from "./ring";

/**
 * The frames that are on their way to one worker. They go into its ring together, so a turn pays
 * for one claim. It never waits: what does not fit stays until it does. The reply windows bound that.
 */
export class Outbox {
  readonly queue: ByteQueue;
  /** The next turn is likely to have as much as the last, and its buffer then need not grow. */
  private lastBatchBytes = 0;

  constructor(
    private readonly ring: Ring,
    buffers: BufferSource,
  ) {
    this.queue = new ByteQueue(buffers);
  }

  get isEmpty(): boolean {
    return this.queue.sizeBytes === 0;
  }

  /** True if `deliver` would get somewhere. */
  get canDeliver(): boolean {
    return !this.isEmpty && this.ring.hasRoomFor(this.measureBatch());
  }

  /** Returns where in the queue's block a body of up to so many bytes goes. */
  begin(maxBodyBytes: number): number {
    const frameBytes = alignFrame(Frame.BODY + maxBodyBytes);
    this.queue.reserve(this.isEmpty ? frameBytes + this.lastBatchBytes : frameBytes);
    return this.queue.end + Frame.BODY;
  }

  end(kind: number, bodyEnd: number): void {
    const { queue } = this;
    queue.block.view.setUint16(queue.end + Frame.SIZE_BYTES, bodyEnd - queue.end, true);
    queue.block.view.setUint16(queue.end + Frame.KIND, kind, true);
    queue.end = alignFrame(bodyEnd);
  }

  /** Moves what fits into the ring. Returns false if that is nothing. */
  deliver(): boolean {
    const { queue } = this;
    const bytesBefore = queue.sizeBytes;
    while (!this.isEmpty) {
      const bytes = this.measureBatch();
      if (!this.ring.append(queue.block, queue.start, bytes)) {
        queue.shrink();
        break;
      }
      this.lastBatchBytes = Math.min(bytes, RingLayout.BODY_MAX_BYTES >> 1);
      queue.consumeTo(queue.start + bytes);
    }
    return queue.sizeBytes < bytesBefore;
  }

  /** As many whole frames as one batch can hold. */
  private measureBatch(): number {
    const { block, start, sizeBytes } = this.queue;
    if (sizeBytes <= RingLayout.BODY_MAX_BYTES) return sizeBytes;
    for (let bytes = 0; ;) {
      const frameBytes = alignFrame(block.view.getUint16(start + bytes + Frame.SIZE_BYTES, true));
      if (bytes + frameBytes > RingLayout.BODY_MAX_BYTES) return bytes;
      bytes += frameBytes;
    }
  }
}

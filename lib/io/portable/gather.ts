import { mapBlock } from "../block";
import { copyBytes } from "../quick-calls";

const CAPACITY_BYTES = 256 * 1024;

/**
 * Joins the pieces of one send, as far as they fit. Node cannot take back a write, so it is never
 * shown the caller's memory. One of these serves all of a thread's sockets.
 */
export class Gather {
  private readonly block = mapBlock(CAPACITY_BYTES);
  private sizeBytes = 0;

  add(address: number, bytes: number, limitBytes = CAPACITY_BYTES): void {
    const length = Math.min(bytes, limitBytes - this.sizeBytes);
    if (length === 0) return;
    copyBytes(this.block.address + this.sizeBytes, address, length);
    this.sizeBytes += length;
  }

  /** The result is valid until the next `add`. */
  take(): Buffer {
    const joined = this.block.bytes.subarray(0, this.sizeBytes);
    this.sizeBytes = 0;
    return joined;
  }
}

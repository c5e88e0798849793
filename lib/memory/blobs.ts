import { Block } from "../io/block";
import { addon } from "../io/native";

interface BlobAddon {
  createBlobHeap(warmMaxBytes: number): number;
  destroyBlobHeap(heap: number): void;
  /** Address of a double that holds the summed capacity of the heap's live blobs. */
  blobTotalAddress(heap: number): number;
  blobCapacity(sizeBytes: number): number;
  allocateBlob(heap: number, sizeBytes: number, mustBeCold: boolean): number;
  retainBlob(heap: number, blob: number): void;
  releaseBlob(heap: number, blob: number): void;
}

const native = addon as BlobAddon;

/** Freed blobs keep their pages up to this much, so that the next large value need not fault them in. */
const WARM_MAX_BYTES = 6 * 2 ** 20;

export const enum BlobAddress {
  NONE = 0,
}

/**
 * Page-aligned, reference-counted allocations, named by their address, that any thread of one
 * server may hold. A large value is one blob from socket to table to socket: it is never copied,
 * and a reply in progress keeps its bytes whatever happens to the key.
 */
export class BlobHeap {
  private readonly total: DataView;

  /** `handle` comes from the heap that another thread created. */
  constructor(readonly handle: number = native.createBlobHeap(WARM_MAX_BYTES)) {
    this.total = new Block(native.blobTotalAddress(handle), 8).view;
  }

  /** For an owner that keeps idle memory itself, and so wants what it frees to reach the kernel. */
  static withoutWarmBlobs(): BlobHeap {
    return new BlobHeap(native.createBlobHeap(0));
  }

  /** The capacity of all live blobs, whichever thread holds them. */
  get totalBytes(): number {
    return this.total.getFloat64(0, true);
  }

  /** What a blob of this size really takes: whole pages, in eight classes per doubling. */
  capacityFor(sizeBytes: number): number {
    return native.blobCapacity(sizeBytes);
  }

  /**
   * The caller holds the one reference. The contents are undefined. A cold blob has no pages yet,
   * so it takes RAM only as far as it is filled. Any other may be one that was freed just now.
   */
  allocate(sizeBytes: number, mustBeCold = false): number {
    return native.allocateBlob(this.handle, sizeBytes, mustBeCold);
  }

  retain(blob: number): void {
    native.retainBlob(this.handle, blob);
  }

  release(blob: number): void {
    native.releaseBlob(this.handle, blob);
  }

  /** Frees every blob. No thread may touch one afterwards. */
  destroy(): void {
    native.destroyBlobHeap(this.handle);
  }
}

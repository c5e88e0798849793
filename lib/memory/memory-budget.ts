import type { BlobHeap } from "./blobs";
import type { Value } from "./value";

/** What each shard publishes, as indices of doubles. A row fills a cache line. */
const enum Row {
  /** Blobs that are the values of its items. */
  ITEM_BLOB_BYTES = 0,
  /** Those of them that are too large for one shard's share. */
  OVERSIZED_BYTES = 1,
  /** Those of the oversized that are about to leave for flash. */
  LEAVING_BYTES = 2,
  /** Blobs that are its worker's pooled buffers. */
  BUFFER_BYTES = 3,
  /** Highest in the shard that stored an oversized value last. */
  OVERSIZED_RANK = 4,
  /** Blobs that are the values of its waiting commands. */
  WAITING_BYTES = 5,
  /** The room that it would have if every value that can leave RAM did. */
  KEY_ROOM_BYTES = 6,
  DOUBLES = 8,
}

const MIB = 2 ** 20;

/**
 * Memory in transit that each thread may have on top of the limit. It covers what writers who wait
 * for the disk hold, or they would squeeze out the very keys that they wait to keep.
 */
export const TRANSIT_ALLOWANCE_BYTES = 8 * MIB;

/** Whatever is in transit, a shard keeps this much, or an eighth of its share, for its keys. */
const KEPT_BYTES = 4 * MIB;

/** While any shard has less room for keys than this, none is lent to idle buffers. */
const KEY_ROOM_KEPT_BYTES = 8 * MIB;

/** Beyond this share of the limit, the oldest oversized values make way for the newest. */
const OVERSIZED_MAX_SHARE = 3 / 4;

/** Replies that a worker's connections may have queued behind others. */
export const REPLY_WINDOW_BYTES = 4 * MIB;

/**
 * Divides `-m` between the shards. Each gets an equal share of what is left after two things that
 * belong to none of them: oversized values, and whatever is in transit beyond the allowance
 * (values arriving, replies that outlived their item, buffers). The rows are read without
 * synchronisation: a figure that is a moment old only delays an eviction by that moment.
 */
export class MemoryBudget {
  /** This shard's share, as of the last `refresh`. */
  limitBytes = 0;
  /** True if memory in transit has taken some of it. */
  isSqueezed = false;
  /** What a worker's idle buffers may take without costing any shard an item, even once taken. */
  affordableBytes = 0;
  /** Set when this shard has cut the others' shares. Whoever tells them clears it. */
  hasCutOthers = false;
  private mayOverdraw = false;
  private largeInTransitBytes = 0;
  private waitingBytes = 0;
  private readonly rows: Float64Array;
  private readonly row: number;
  private readonly threads: number;

  static createShared(threads: number): SharedArrayBuffer {
    return new SharedArrayBuffer(8 * Row.DOUBLES * threads);
  }

  constructor(
    shared: SharedArrayBuffer,
    index: number,
    private readonly heap: BlobHeap,
    public totalBytes: number,
  ) {
    this.rows = new Float64Array(shared);
    this.row = index * Row.DOUBLES;
    this.threads = this.rows.length / Row.DOUBLES;
    this.refresh();
  }

  /** The size above which a value is charged to all shards, so that any `-I` fits any `-t`. */
  get oversizedAboveBytes(): number {
    return this.totalBytes / this.threads / 2;
  }

  publishItems(blobBytes: number, oversizedBytes: number, areLeaving: boolean): void {
    if (oversizedBytes > this.rows[this.row + Row.OVERSIZED_BYTES]) this.rankFirst();
    this.rows[this.row + Row.ITEM_BLOB_BYTES] = blobBytes;
    this.rows[this.row + Row.OVERSIZED_BYTES] = oversizedBytes;
    this.rows[this.row + Row.LEAVING_BYTES] = areLeaving ? oversizedBytes : 0;
  }

  publishBuffers(bufferBytes: number): void {
    this.rows[this.row + Row.BUFFER_BYTES] = bufferBytes;
  }

  publishKeyRoom(roomBytes: number): void {
    this.rows[this.row + Row.KEY_ROOM_BYTES] = roomBytes;
  }

  /** Keeps the large value of a command that must wait. */
  retainWaiting({ blob, sizeBytes }: Value): void {
    this.heap.retain(blob);
    this.rows[this.row + Row.WAITING_BYTES] += this.heap.capacityFor(sizeBytes);
  }

  releaseWaiting({ blob, sizeBytes }: Value): void {
    this.rows[this.row + Row.WAITING_BYTES] -= this.heap.capacityFor(sizeBytes);
    this.heap.release(blob);
  }

  refresh(): void {
    const { rows, threads } = this;
    let inTransit = this.heap.totalBytes;
    let oversized = 0;
    let leavingLessBuffers = 0;
    let waiting = 0;
    let leastKeyRoom = Infinity;
    for (let row = 0; row < rows.length; row += Row.DOUBLES) {
      inTransit -= rows[row + Row.ITEM_BLOB_BYTES];
      oversized += rows[row + Row.OVERSIZED_BYTES];
      waiting += rows[row + Row.WAITING_BYTES];
      leastKeyRoom = Math.min(leastKeyRoom, rows[row + Row.KEY_ROOM_BYTES]);
      leavingLessBuffers += rows[row + Row.LEAVING_BYTES] - rows[row + Row.BUFFER_BYTES];
    }
    const shareBytes = (this.totalBytes - this.chargeFor(oversized)) / threads;
    const excessBytes = Math.max(0, inTransit / threads - TRANSIT_ALLOWANCE_BYTES);
    this.limitBytes = Math.max(shareBytes - excessBytes, Math.min(shareBytes / 8, KEPT_BYTES));
    this.isSqueezed = excessBytes > 0;
    this.largeInTransitBytes = inTransit + leavingLessBuffers;
    this.waitingBytes = waiting;
    this.affordableBytes = Math.max(0, leastKeyRoom - KEY_ROOM_KEPT_BYTES) / 2;
  }

  /** Whether a large value may start to arrive from a socket. */
  admitsLarge(sizeBytes: number): boolean {
    this.refresh();
    return this.fitsBeside(this.largeInTransitBytes, sizeBytes);
  }

  /** The same from flash. Waiting commands' values do not count: they may wait for this read. */
  admitsLargeRead(sizeBytes: number): boolean {
    this.refresh();
    const inTransitBytes = this.largeInTransitBytes - this.waitingBytes;
    const overdraftBytes = this.mayOverdraw ? this.threads * REPLY_WINDOW_BYTES : 0;
    this.mayOverdraw = false;
    return this.fitsBeside(inTransitBytes - overdraftBytes, sizeBytes);
  }

  /**
   * For a shortage that lasts. All the memory may be in replies that are queued behind reads which
   * wait for it, and then only a read can free any.
   */
  allowOneOverdraft(): void {
    this.mayOverdraw = true;
  }

  private fitsBeside(inTransitBytes: number, sizeBytes: number): boolean {
    // Replies queued behind this very value hold memory too. Counting them would be a deadlock.
    const aheadBytes = inTransitBytes - this.threads * REPLY_WINDOW_BYTES;
    return aheadBytes <= 0 || aheadBytes + sizeBytes <= this.totalBytes / 8;
  }

  private rankFirst(): void {
    const { rows } = this;
    let highest = 0;
    for (let row = 0; row < rows.length; row += Row.DOUBLES) {
      highest = Math.max(highest, rows[row + Row.OVERSIZED_RANK]);
    }
    rows[this.row + Row.OVERSIZED_RANK] = highest + 1;
    this.hasCutOthers = true;
  }

  /** Only a shard can evict its own values, so one whose must go has no room until they have. */
  private chargeFor(oversizedBytes: number): number {
    const { rows, totalBytes } = this;
    const maxBytes = totalBytes * OVERSIZED_MAX_SHARE;
    if (oversizedBytes <= maxBytes) return oversizedBytes;
    let asNewBytes = 0;
    for (let row = 0; row < rows.length; row += Row.DOUBLES) {
      const isAsNew = rows[row + Row.OVERSIZED_RANK] >= rows[this.row + Row.OVERSIZED_RANK];
      if (isAsNew) asNewBytes += this.stayingBytes(row);
    }
    return this.stayingBytes(this.row) > 0 && asNewBytes > maxBytes ? totalBytes : maxBytes;
  }

  private stayingBytes(row: number): number {
    return this.rows[row + Row.OVERSIZED_BYTES] - this.rows[row + Row.LEAVING_BYTES];
  }
}

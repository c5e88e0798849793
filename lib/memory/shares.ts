import type { BlobHeap } from "./blobs";

/** What each shard publishes, as indices of doubles. A row fills a cache line. */
export const enum Row {
  /** Blobs that are the values of its items. */
  ITEM_BLOB_BYTES,
  /** Those of them that are too large for one shard's share. */
  OVERSIZED_BYTES,
  /** Those of the oversized that are about to leave for flash. */
  LEAVING_BYTES,
  /** Highest in the shard that stored an oversized value last. */
  OVERSIZED_RANK,
  /** All that its items take, but for the oversized. */
  USED_BYTES,
  /** The part of that which cannot leave RAM without the loss of an item. */
  KEPT_BYTES,
  /** What its worker's clients have borrowed for large values. */
  BORROWED_BYTES,
  /** The part of its worker's uploads that is still only address space. */
  UNARRIVED_BYTES,
  DOUBLES,
}

const MIB = 2 ** 20;

/** What each worker's ledger has for its clients, on top of -m. */
export const CLIENTS_BYTES = 8 * MIB;

/**
 * The large values in transit that each thread may have on top of -m: all that its ledger allows,
 * and an overdraft, or the flash tier's own reads, of a few more.
 */
export const TRANSIT_ALLOWANCE_BYTES = CLIENTS_BYTES + 4 * MIB;

/** Whatever is in transit, a shard keeps this much, or an eighth of its share, for its keys. */
const FLOOR_BYTES = 4 * MIB;

/** Beyond this part of the limit, the oldest oversized values make way for the newest. */
const OVERSIZED_MAX_PART = 3 / 4;

/** A shard's use is published once it has moved by this part of an equal share, or by the maximum. */
const USE_STEP_PART = 1 / 512;
const USE_STEP_MAX_BYTES = 64 * 1024;

/** A shard may use this part of the room that the others leave, beyond an eighth of their shares. */
const SLACK_LENT_PART = 3 / 4;
const SLACK_KEPT_PART = 1 / 8;

/**
 * Divides -m between the shards. Each has an equal share of what is left after two things that
 * belong to none of them: oversized values, and large values in transit beyond the allowance. It
 * may go past its share while others leave theirs unused. The rows are read without
 * synchronisation: a figure that is a moment old only delays an eviction by that moment. They are
 * read only after one has changed, so a turn costs the same however many there are.
 */
export class Shares {
  /** What this shard may use, as of the last `refresh`. */
  limitBytes = 0;
  /** True if memory that is already in use elsewhere has cut that. */
  isSqueezed = false;
  /** Large values that belong to no item: arriving, waiting, or kept only by a reply. */
  transitBytes = 0;
  /** Set when another shard must give memory up, and may be asleep. Whoever wakes it clears this. */
  hasCutOthers = false;
  /** What large values may borrow in all: half of what every shard can spare at no loss. */
  private spareBytes = 0;
  private othersBorrowedBytes = 0;
  private usedWhenCutBytes = 0;
  private readonly rows: Float64Array;
  /** Counts the changes to any row. It lies after them. */
  private readonly edition: Int32Array;
  /** What the last `refresh` went by. */
  private seenEdition = 0;
  private seenHeapBytes = NaN;
  private seenTotalBytes = NaN;
  private readonly row: number;
  private readonly threads: number;

  static createShared(threads: number): SharedArrayBuffer {
    return new SharedArrayBuffer(8 * Row.DOUBLES * threads + 4);
  }

  /** `heap` has the large values of all the server's threads, and nothing else. */
  constructor(
    shared: SharedArrayBuffer,
    index: number,
    private readonly heap: BlobHeap,
    public totalBytes: number,
  ) {
    this.rows = new Float64Array(shared, 0, shared.byteLength >> 3);
    this.edition = new Int32Array(shared, this.rows.byteLength);
    this.row = index * Row.DOUBLES;
    this.threads = this.rows.length / Row.DOUBLES;
    this.refresh();
  }

  /** The size above which a value is charged to all shards, so that any `-I` fits any `-t`. */
  get oversizedAboveBytes(): number {
    return this.totalBytes / this.threads / 2;
  }

  /** What this worker's clients can still borrow. */
  get lendableBytes(): number {
    const borrowedBytes = this.othersBorrowedBytes + this.rows[this.row + Row.BORROWED_BYTES];
    return this.spareBytes - Math.max(borrowedBytes, this.excessBytes);
  }

  /** True if large values in transit are about to cost items. */
  get isCostingItems(): boolean {
    return this.excessBytes > Math.max(0, this.spareBytes);
  }

  /** What large values in transit take out of -m. */
  private get excessBytes(): number {
    return Math.max(0, this.transitBytes - this.threads * TRANSIT_ALLOWANCE_BYTES);
  }

  /**
   * A large value that replies share costs nothing until it is replaced, and then nobody is charged
   * for it. So once such values add up, replies are charged for what they share from then on.
   */
  get isSharingFree(): boolean {
    const unchargedBytes = this.threads * (TRANSIT_ALLOWANCE_BYTES - CLIENTS_BYTES);
    return this.transitBytes <= unchargedBytes + Math.max(0, this.spareBytes / 2);
  }

  publishItems(blobBytes: number, oversizedBytes: number, areLeaving: boolean): void {
    if (oversizedBytes > this.rows[this.row + Row.OVERSIZED_BYTES]) this.rankFirst();
    this.publish(Row.ITEM_BLOB_BYTES, blobBytes, 0);
    this.publish(Row.OVERSIZED_BYTES, oversizedBytes, 0);
    this.publish(Row.LEAVING_BYTES, areLeaving ? oversizedBytes : 0, 0);
  }

  publishUse(usedBytes: number, keptBytes: number): void {
    const stepBytes = Math.min(
      USE_STEP_MAX_BYTES,
      (USE_STEP_PART * this.totalBytes) / this.threads,
    );
    this.publish(Row.USED_BYTES, usedBytes, stepBytes);
    this.publish(Row.KEPT_BYTES, keptBytes, stepBytes);
  }

  addBorrowed(bytes: number): void {
    this.publish(Row.BORROWED_BYTES, this.rows[this.row + Row.BORROWED_BYTES] + bytes, 0);
  }

  /** It must rise before the blob is allocated, and fall only after it is filled or released. */
  addUnarrived(bytes: number): void {
    this.publish(Row.UNARRIVED_BYTES, this.rows[this.row + Row.UNARRIVED_BYTES] + bytes, 0);
  }

  refresh(): void {
    const isSame = this.edition[0] === this.seenEdition && this.totalBytes === this.seenTotalBytes;
    if (isSame && this.heap.totalBytes === this.seenHeapBytes) return;
    this.seenEdition = Atomics.load(this.edition, 0);
    this.seenTotalBytes = this.totalBytes;
    this.divide();
  }

  private publish(field: Row, amount: number, stepBytes: number): void {
    if (Math.abs(amount - this.rows[this.row + field]) <= stepBytes) return;
    this.rows[this.row + field] = amount;
    Atomics.add(this.edition, 0, 1);
  }

  private divide(): void {
    const { rows, threads, heap } = this;
    const heapBytesBefore = heap.totalBytes;
    let explainedBytes = 0;
    let oversizedBytes = 0;
    let usedBytes = 0;
    let borrowedBytes = 0;
    let mostKeptBytes = 0;
    let othersMostUsedBytes = 0;
    for (let row = 0; row < rows.length; row += Row.DOUBLES) {
      explainedBytes += rows[row + Row.ITEM_BLOB_BYTES] + rows[row + Row.UNARRIVED_BYTES];
      oversizedBytes += rows[row + Row.OVERSIZED_BYTES];
      usedBytes += rows[row + Row.USED_BYTES];
      borrowedBytes += rows[row + Row.BORROWED_BYTES];
      mostKeptBytes = Math.max(mostKeptBytes, rows[row + Row.KEPT_BYTES]);
      if (row === this.row) continue;
      othersMostUsedBytes = Math.max(othersMostUsedBytes, rows[row + Row.USED_BYTES]);
    }
    // A blob that came or went while the rows were being read must not pass for one in transit.
    this.seenHeapBytes = Math.min(heapBytesBefore, heap.totalBytes);
    this.transitBytes = Math.max(0, this.seenHeapBytes - explainedBytes);
    const equalBytes = (this.totalBytes - this.chargeFor(oversizedBytes)) / threads;
    const excessBytes = this.excessBytes / threads;
    const shareBytes = Math.max(equalBytes - excessBytes, Math.min(equalBytes / 8, FLOOR_BYTES));
    this.spareBytes = (threads * (equalBytes - mostKeptBytes)) / 2;
    this.othersBorrowedBytes = borrowedBytes - rows[this.row + Row.BORROWED_BYTES];

    const ownBytes = rows[this.row + Row.USED_BYTES];
    const slackBytes = (threads - 1) * shareBytes * (1 - SLACK_KEPT_PART) - (usedBytes - ownBytes);
    this.limitBytes = shareBytes + SLACK_LENT_PART * Math.max(0, slackBytes);
    const isOverfull = usedBytes > threads * shareBytes;
    this.isSqueezed = excessBytes > 0 || (isOverfull && this.isWantedBack(ownBytes, shareBytes));
    if (isOverfull && othersMostUsedBytes > shareBytes + MIB) this.callBack(ownBytes + excessBytes);
  }

  /** True if this shard is past its share only by what it took of the others' slack. */
  private isWantedBack(ownBytes: number, shareBytes: number): boolean {
    return this.threads > 1 && ownBytes > shareBytes + MIB;
  }

  /** Has the others woken, but only when this shard has claimed more since it last did that. */
  private callBack(claimedBytes: number): void {
    if (claimedBytes > this.usedWhenCutBytes) this.hasCutOthers = true;
    this.usedWhenCutBytes = claimedBytes;
  }

  private rankFirst(): void {
    const { rows } = this;
    let highest = 0;
    for (let row = 0; row < rows.length; row += Row.DOUBLES) {
      highest = Math.max(highest, rows[row + Row.OVERSIZED_RANK]);
    }
    this.publish(Row.OVERSIZED_RANK, highest + 1, 0);
    this.hasCutOthers = true;
  }

  /** Only a shard can evict its own values, so one whose must go has no room until they have. */
  private chargeFor(oversizedBytes: number): number {
    const { rows, totalBytes } = this;
    const maxBytes = totalBytes * OVERSIZED_MAX_PART;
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

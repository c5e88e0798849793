/** How much to copy at a time, and when. */

export interface Limits {
  itemsPerSecond: number;
  bytesPerSecond: number;
}

const BATCH_MAX_ITEMS = 512;
const BATCH_MAX_BYTES = 1024 * 1024;
/** Under a limit, a batch is at most this much of a second's allowance. */
const BATCH_MAX_SECONDS = 0.05;

/** Spaces out spending so that it keeps to a rate. Time in which nothing was spent earns nothing. */
class Allowance {
  /** When all that was spent so far is paid for. */
  paidAtMs = 0;

  constructor(private readonly perSecond: number) {}

  spend(amount: number, atMs: number): void {
    this.paidAtMs = Math.max(this.paidAtMs, atMs) + (1000 * amount) / this.perSecond;
  }
}

export class Pace {
  private readonly items: Allowance;
  private readonly bytes: Allowance;
  private readItems = 0;
  private readBytes = 0;

  constructor(private readonly limits: Limits) {
    this.items = new Allowance(limits.itemsPerSecond);
    this.bytes = new Allowance(limits.bytesPerSecond);
  }

  /** When the next batch may be read. */
  get dueAtMs(): number {
    return Math.max(this.items.paidAtMs, this.bytes.paidAtMs);
  }

  /** Sizes are known only once values are read, so batches start small and follow the mean. */
  get batchItems(): number {
    const { itemsPerSecond, bytesPerSecond } = this.limits;
    const batchBytes = Math.min(BATCH_MAX_BYTES, bytesPerSecond * BATCH_MAX_SECONDS);
    const fitting = (batchBytes * this.readItems) / Math.max(1, this.readBytes);
    const most = Math.min(this.readItems, fitting, itemsPerSecond * BATCH_MAX_SECONDS);
    return Math.max(1, Math.min(BATCH_MAX_ITEMS, Math.floor(most)));
  }

  /** Items are charged as they are asked for, which makes the other lanes wait their turn. */
  noteAsked(items: number, atMs: number): void {
    this.items.spend(items, atMs);
  }

  noteRead(items: number, bytes: number, askedAtMs: number): void {
    this.readItems += items;
    this.readBytes += bytes;
    this.bytes.spend(bytes, askedAtMs);
  }
}

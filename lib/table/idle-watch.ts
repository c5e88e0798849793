import type { Records } from "./records";

/** A read pays for this many evictions of an item of the mean size. */
const EVICTIONS_PER_READ = 16;
/** What idle protected items may keep of the RAM. */
const IDLE_PROTECTED_SHARE = 0.4;

/**
 * Notices when the cache is written and not read, as in a bulk load. Neither hits nor ghosts then
 * say anything, and the old items would keep the RAM for ever. It is idle once a whole RAM's worth
 * has been evicted without the reads to pay for it.
 */
export class IdleWatch {
  private reads = 0;
  /** In shares of the RAM in use, from 0 to 1. */
  private credit = 0;

  constructor(private readonly records: Pick<Records, "count" | "usedBytes">) {}

  get isIdle(): boolean {
    return this.credit === 0 && this.reads === 0;
  }

  /** A miss, or a hit that raised a rank. With all hits, a few hot keys would answer for the rest. */
  noteRead(): void {
    this.reads++;
  }

  noteVictim(weightBytes: number): void {
    const { count, usedBytes } = this.records;
    const credit = Math.min(1, this.credit + (this.reads * EVICTIONS_PER_READ) / count);
    this.credit = Math.max(0, credit - weightBytes / usedBytes);
    this.reads = 0;
  }

  /** Whether items of this weight, being this share of all by number, take too much to stay idle. */
  takeTooMuch(weightBytes: number, countShare: number): boolean {
    const { count, usedBytes } = this.records;
    return countShare * count * weightBytes > IDLE_PROTECTED_SHARE * usedBytes;
  }
}

import { startPrefetch } from "../io/prefetch";
import { Item, Ref } from "../table/item";
import type { Records } from "../table/records";
import type { Entries } from "./entries";
import { Trigger } from "./entry-state";

/** Frees the RAM of cooled values. It costs no I/O, since flash has them already. */
export class Offloader {
  /** The hash of what was the oldest cooled item after the last offload. */
  private nextHashHigh = 0;
  private nextHashLow = 0;
  private readonly item = new Item();

  constructor(
    private readonly records: Records,
    private readonly entries: Entries,
  ) {}

  /** Returns false if no value is cooled. */
  readonly offloadOldest = (): boolean => {
    const { item } = this;
    const { oldest } = this.entries.cooled;
    if (oldest === Ref.NONE) return false;
    this.records.arena.load(oldest, item);
    this.records.table.locateBy(this.nextHashHigh, this.nextHashLow, item);
    this.entries.move(item, Trigger.RAM_WANTED);
    this.prefetchNext();
    return true;
  };

  /** Prefetches for the next offload. The oldest cooled record is never in the CPU's caches. */
  private prefetchNext(): void {
    const { item } = this;
    const { arena, table } = this.records;
    const { oldest } = this.entries.cooled;
    if (oldest === Ref.NONE) return;
    arena.load(oldest, item);
    if (item.newer !== Ref.NONE) arena.prefetchHead(item.newer);
    const { hashHigh, hashLow } = table.hashedKeyOf(item);
    this.nextHashHigh = hashHigh;
    this.nextHashLow = hashLow;
    table.prefetchBuckets(hashHigh, hashLow);
    arena.prefetchForReuse(oldest);
    startPrefetch();
  }
}

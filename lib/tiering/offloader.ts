import { startPrefetch } from "../io/prefetch";
import { Item, Ref } from "../table/item";
import type { Records } from "../table/records";
import { Trigger, advance } from "./entry-state";
import type { Residents } from "./residents";

/** Frees the RAM of cooled values. It costs no I/O, since flash has them already. */
export class Offloader {
  /** The hash of what was the oldest cooled item after the last offload. */
  private nextHashHigh = 0;
  private nextHashLow = 0;
  private readonly item = new Item();

  constructor(
    private readonly records: Records,
    private readonly residents: Residents,
  ) {}

  /** The item must have its slot. */
  offload(item: Item): void {
    this.residents.leave(item);
    advance(item, Trigger.RAM_WANTED);
    this.records.dropValue(item);
  }

  /** Returns false if no value is cooled. */
  readonly offloadOldest = (): boolean => {
    const { item } = this;
    const { oldest } = this.residents.cooled;
    if (oldest === Ref.NONE) return false;
    this.records.arena.load(oldest, item);
    this.records.table.locateBy(this.nextHashHigh, this.nextHashLow, item);
    this.offload(item);
    this.prefetchNext();
    return true;
  };

  /** The oldest values are the coldest memory there is, and each leads to the next. */
  private prefetchNext(): void {
    const { item } = this;
    const { arena, table } = this.records;
    const { oldest } = this.residents.cooled;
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

import { Counter } from "../base/stats";
import { Outcome } from "../flash/transfer";
import { copy } from "../io/block";
import type { Value } from "../memory/value";
import type { ColdEntry } from "../table/cold/cold-entry";
import { Item, Mark } from "../table/item";
import type { Admission } from "./admission";
import type { ColdListener, ColdOwners } from "./cold-owners";
import { Departure } from "./departed-keys";
import { Trigger, isOnFlashAt } from "./entry-state";
import type { Fetcher } from "./fetcher";
import type { TierParts } from "./tier-parts";
import { Purpose, ValueReader } from "./value-reader";
import type { WriteBudget } from "./write-budget";
import { Reason, setReason } from "./write-reason";

/** Each byte evicted lets this much be spared, so sparing costs half again in writes at most. */
const SPARED_PER_EVICTED = 1 / 3;
/** The share of flash that may be spared in one stretch. */
const SPARED_SHARE_MAX = 1 / 4;

/** A region that is being emptied, as the evacuator needs to know it. */
export interface Evacuation {
  /** If false, it is being defragmented and all of its items stay. */
  readonly evicts: boolean;
  /** One of its items is still there, because the disk did not answer the read of it. */
  onUnanswered(): void;
}

/** Fetches a value that a scan could not give. The fetcher makes the REWRITE move. */
class RewriteReader extends ValueReader {
  constructor(private readonly done: (outcome: Outcome) => void) {
    super();
    this.purpose = Purpose.REWRITE;
  }

  onValue(_value: Value | undefined, outcome: Outcome): void {
    this.done(outcome);
  }
}

/** Decides the fate of each item whose region is being emptied: rewritten, kept in RAM or evicted. */
export class Evacuator {
  /** Items that are being read one by one. */
  readsLeft = 0;
  private sparedDebtBytes = 0;

  constructor(
    private readonly parts: TierParts,
    private readonly fetcher: Fetcher,
    private readonly budget: WriteBudget,
    private readonly admission: Admission,
  ) {}

  /** Gets an item out of its region, now or by a read. `value` is its checked value, if at hand. */
  moveOut(item: Item, from: Evacuation, value: Value | undefined): void {
    const { entries, records, remover, counters } = this.parts;
    if (remover.removeIfDead(item)) return;
    if (from.evicts) {
      // Its RAM is paid for already. Evicting it would make a small flash worse than none.
      if (item.isResident) return entries.move(item, Trigger.KEEP);
      if (!this.spare(item)) {
        counters[Counter.tiered_bytes_evicted] += item.valueBytes;
        this.admission.onDeparture(records.table.hashedKeyOf(item), Departure.EVICTED);
        return remover.lose(item, Counter.evictions_flash_full);
      }
    }
    if (!item.isResident && value === undefined) return this.rewriteByReading(item, from);
    entries.move(item, Trigger.REWRITE, value);
    if (from.evicts) setReason(item, Reason.SPARED);
  }

  /** The same for a cold item whose record a scan could not give. A read of it alone may. */
  moveOutCold(cold: ColdOwners, entry: ColdEntry, from: Evacuation): void {
    const onColdRead: ColdListener["onColdRead"] = (_ticket, extent, outcome, record) => {
      const item = new Item();
      this.readsLeft--;
      if (outcome === Outcome.UNANSWERED) from.onUnanswered();
      if (record === undefined || !this.parts.records.table.find(record.key, item)) return;
      if (isOnFlashAt(item, extent)) this.moveOut(item, from, record.value);
    };
    this.readsLeft++;
    cold.read(entry, { onColdRead }, 0);
  }

  private rewriteByReading(item: Item, from: Evacuation): void {
    const { pool, records } = this.parts;
    const block = pool.take(item.keyBytes);
    const reader = new RewriteReader((outcome) => {
      this.readsLeft--;
      pool.give(block);
      if (outcome === Outcome.UNANSWERED) from.onUnanswered();
    });
    if (from.evicts) reader.reason = Reason.SPARED;
    const { key } = reader;
    item.readKey(key);
    copy(block, 0, key.block, key.at, key.sizeBytes);
    key.set(block, 0, key.sizeBytes);
    records.table.hasher.hash(key);
    this.readsLeft++;
    this.fetcher.read(item, reader);
  }

  /** Whether an item has earned a rewrite by being read, and the ration and the budget allow one. */
  private spare(item: Item): boolean {
    const debtMaxBytes = this.parts.log.allocator.allocatedBytes * SPARED_SHARE_MAX;
    const isAllowed = this.sparedDebtBytes < debtMaxBytes && this.budget.allows(true);
    if (item.has(Mark.READ_SINCE_STASH) && isAllowed) {
      this.sparedDebtBytes += item.valueBytes;
      return true;
    }
    this.sparedDebtBytes = Math.max(0, this.sparedDebtBytes - item.valueBytes * SPARED_PER_EVICTED);
    return false;
  }
}

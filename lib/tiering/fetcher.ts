import { assert } from "../base/assert";
import { Counter } from "../base/stats";
import type { FlashLog } from "../flash/flash-log";
import { Outcome } from "../flash/transfer";
import type { Value } from "../memory/value";
import { Item } from "../table/item";
import type { Key } from "../table/key";
import type { Records } from "../table/records";
import type { Cooler } from "./cooler";
import type { Entries } from "./entries";
import { Trigger, isOnFlash, isOnFlashAt } from "./entry-state";
import { RecentFetches } from "./recent-fetches";
import type { ItemRemover, RamFigures, TierParts, TierPolicy } from "./tier-parts";
import { type FetchListener, Purpose, type ValueReader } from "./value-reader";
import { setReason } from "./write-reason";

/** With this many other reads in flight, uploads are rationed. */
const FLOOD_MIN_READS = 4;

/** Reads items' values from flash, and decides what the end of each read means for its item. */
export class Fetcher implements FetchListener {
  private readonly policy: TierPolicy;
  private readonly log: FlashLog;
  private readonly records: Records;
  private readonly entries: Entries;
  private readonly ram: RamFigures;
  private readonly remover: ItemRemover;
  private readonly counters: Float64Array;
  private readonly recentFetches = new RecentFetches();
  private readonly item = new Item();

  constructor(
    { policy, log, records, entries, ram, remover, counters }: TierParts,
    private readonly cooler: Cooler,
  ) {
    this.policy = policy;
    this.log = log;
    this.records = records;
    this.entries = entries;
    this.ram = ram;
    this.remover = remover;
    this.counters = counters;
  }

  /** Fetches the value that an item on flash has now, whatever happens to the item meanwhile. */
  read(item: Item, reader: ValueReader): void {
    assert(isOnFlash(item), "a value that is not on flash was read from it");
    reader.extent = item.extent;
    reader.recordBytes = this.entries.recordBytesOf(item);
    reader.valueBytes = item.valueBytes;
    reader.listener = this;
    if (reader.purpose !== Purpose.REWRITE) this.counters[Counter.tiered_total_fetches]++;
    this.log.read(reader);
  }

  /** Stands for a `read` of an offloaded item whose value has just been read for its cold key. */
  takeAtHand(item: Item, key: Key, value: Value, purpose: Purpose): void {
    this.counters[Counter.tiered_total_fetches]++;
    if (purpose === Purpose.REPLY && !this.wantsUpload(key, value.sizeBytes)) return;
    this.entries.move(item, Trigger.UPLOAD, value);
  }

  onFetchEnded(reader: ValueReader, outcome: Outcome, value: Value | undefined): void {
    if (value === undefined) return this.onUnreadable(reader, outcome);
    const { item } = this;
    const { purpose } = reader;
    if (purpose === Purpose.REPLY && !this.wantsUpload(reader.key, value.sizeBytes)) return;
    if (!this.findOwner(reader)) return;
    if (purpose === Purpose.REWRITE) {
      this.entries.move(item, Trigger.REWRITE, value);
      setReason(item, reader.reason);
    } else if (!item.isResident) {
      this.entries.move(item, Trigger.UPLOAD, value);
    }
  }

  /**
   * A silent disk says nothing against the record, so the item stays: a get misses, and a later one
   * gives what is still the key's latest value. A change is another matter. Its client is about to
   * hear that the key is absent, or may not listen at all, and the value that it meant to change
   * would be stale if it ever came back.
   */
  private onUnreadable(reader: ValueReader, outcome: Outcome): void {
    const { item } = this;
    const isSilence = outcome === Outcome.UNANSWERED;
    if (isSilence && reader.purpose === Purpose.REPLY)
      this.counters[Counter.tiered_unanswered_fetches]++;
    if (isSilence && reader.purpose !== Purpose.MODIFY) return;
    if (!this.findOwner(reader)) return;
    if (!item.isResident) {
      const isDamaged = outcome === Outcome.DAMAGED;
      this.remover.lose(item, isDamaged ? Counter.lost_corrupt : Counter.lost_read_error);
    } else if (!isSilence) {
      this.entries.move(item, Trigger.KEEP);
    }
  }

  /** In a flood of reads, a key that is read once does not get to push a warm value out. */
  private wantsUpload(key: Key, valueBytes: number): boolean {
    if (!this.hasRoomToUpload(valueBytes)) return false;
    const isFlood = this.log.pendingReadCount >= FLOOD_MIN_READS;
    if (!isFlood || !this.cooler.isShortOfRam(valueBytes)) return true;
    return this.recentFetches.isRepeat(key, this.entries.warm.count);
  }

  private hasRoomToUpload(valueBytes: number): boolean {
    const { ram } = this;
    const freeBytes = ram.roomBytes + this.entries.cooled.costBytes - valueBytes;
    return (
      freeBytes > 0 &&
      freeBytes + this.cooler.deferredBytes >
        this.policy.uploadThreshold * ram.thresholdBaseBytes &&
      !this.records.isOversized(valueBytes)
    );
  }

  /** Points `item` at the item whose value was read, unless it has since changed, moved or gone. */
  private findOwner(reader: ValueReader): boolean {
    return this.records.table.find(reader.key, this.item) && isOnFlashAt(this.item, reader.extent);
  }
}

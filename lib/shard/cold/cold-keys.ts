import { Counter, Gauge } from "../../base/stats";
import type { FlashLog } from "../../flash/flash-log";
import { FlashRecord, RecordFormat, RecordHead } from "../../flash/flash-record";
import { RegionState } from "../../flash/regions";
import { Outcome } from "../../flash/transfer";
import type { Block } from "../../io/block";
import { Value } from "../../memory/value";
import { ColdEntry, ColdLayout, ColdMark } from "../../table/cold/cold-entry";
import {
  type ColdIndex,
  type KeyHash,
  bucketCountFor,
  bucketOf,
  tagOf,
} from "../../table/cold/cold-index";
import { RoughExpiry } from "../../table/cold/rough-expiry";
import { segmentOfSlot } from "../../table/dash-table";
import { Expiry, Item, Mark, Shape } from "../../table/item";
import { Key } from "../../table/key";
import type { Records } from "../../table/records";
import { Pressure, type TwoQueue } from "../../table/two-queue";
import type { ColdListener, ColdOwners, WholeRecord } from "../../tiering/cold-owners";
import type { Entries } from "../../tiering/entries";
import { Trigger } from "../../tiering/entry-state";
import type { ItemEditor } from "../item-editor";
import type { Losses } from "../losses";
import { COLD_INDEX_SHARE } from "../ram-share";
import type { Reaper } from "../reaper";
import type { ShardBudget } from "../shard-budget";
import { ColdReader } from "./cold-reader";
import type { ColdSweep } from "./cold-sweep";

/** A head, a short key and a short value. It bounds the entries that a flash can have records for. */
const SMALL_RECORD_BYTES = 32;

/** Given each item that was cold at a snapshot's moment, before its entry goes. */
export interface ColdSaver {
  saveColdItem(entry: ColdEntry, record: WholeRecord): void;
}

export interface ColdParts {
  options: { shardCount: number; cas: boolean };
  index: ColdIndex;
  sweep: ColdSweep;
  log: FlashLog;
  records: Records;
  entries: Entries;
  editor: ItemEditor;
  reaper: Reaper;
  losses: Losses;
  policy: TwoQueue;
  budget: ShardBudget;
  counters: Float64Array;
}

/** The marks that a client can see of a cold item. */
export function coldMarksOf(entry: ColdEntry, head: RecordHead): number {
  return head.marks | (entry.has(ColdMark.FETCHED) ? Mark.FETCHED : Mark.NONE);
}

/**
 * The one place where a key leaves the table for the cold index, or comes back. A key is in one of
 * the two at most. Nothing changes a cold item: it is reinstated as a stub first, from its record.
 * Neither move touches the record, which has the same owner throughout.
 */
export class ColdKeys implements ColdOwners {
  readonly index: ColdIndex;
  private saver: ColdSaver | undefined = undefined;
  /** By region, in Unix seconds: the last use of any item that has gone cold there. */
  private readonly usedAtSeconds: Uint32Array;
  private readonly spareReaders: ColdReader[] = [];
  private readonly entry = new ColdEntry();
  private readonly stub = new Item();
  private readonly arrived = {
    extent: 0,
    key: new Key(),
    head: new RecordHead(),
    value: new Value(),
  };

  constructor(private readonly parts: ColdParts) {
    this.index = parts.index;
    this.usedAtSeconds = new Uint32Array(parts.log.allocator.regions.maxCount);
  }

  /**
   * For a key that is not in the table: the live entry that has its tag, valid until the next call.
   * That is nearly always the key's own, but only its record can say so.
   */
  match(key: KeyHash, isGet: boolean): ColdEntry | undefined {
    const { index, entry } = this;
    if (!index.find(key, entry)) return undefined;
    if (!index.isDead(entry, this.parts.reaper.nowSeconds)) return entry;
    const wasFlushed = entry.roughExpiry === RoughExpiry.DEAD;
    if (isGet) this.parts.counters[wasFlushed ? Counter.get_flushed : Counter.get_expired]++;
    // The key may now be stored afresh, so this entry must not revive if the calendar is set back.
    if (index.isUnsaved(entry)) index.kill(entry);
    else this.reap(entry);
    return undefined;
  }

  read(entry: ColdEntry, listener: ColdListener, ticket: number): void {
    const reader = this.spareReaders.pop() ?? new ColdReader(listener, this.onReadEnded);
    reader.aimAt(entry, listener, ticket);
    this.parts.log.read(reader);
  }

  /** Whether a stub's record says all that there is to know of its item. */
  isRecorded(item: Item): boolean {
    return !item.has(Mark.DIRTY) && this.parts.log.formatAt(item.extent) === RecordFormat.FULL;
  }

  /** Takes an item out of the table, if it can go cold as it is. It changes no other slot. */
  demote(item: Item): boolean {
    const { log, records, entries, editor, reaper } = this.parts;
    if (item.isResident || item.isLarge || !this.isRecorded(item)) return false;
    const { extent } = item;
    // The reclaimer may have looked in the index already, and expect to find it in the table.
    if (log.allocator.regions.state[log.allocator.regionOf(extent)] === RegionState.DRAINING) {
      return false;
    }
    const { nowSeconds } = reaper;
    if (reaper.isFlushed(segmentOfSlot(item.slot)) || item.isExpired(nowSeconds)) return false;
    const key = records.table.hashedKeyOf(item);
    if (!this.add(key, extent, entries.recordBytesOf(item), item.expiresAt)) return false;
    this.entry.marks =
      (item.has(Mark.FETCHED) ? ColdMark.FETCHED : ColdMark.NONE) |
      (item.has(Mark.READ_SINCE_STASH) ? ColdMark.READ_SINCE_STASH : ColdMark.NONE);
    this.noteUse(extent, nowSeconds - item.idleSeconds(nowSeconds));
    editor.demote(item);
    return true;
  }

  reinstateOwnerOf(record: WholeRecord, item: Item): boolean {
    const { entry } = this;
    const isCold = this.index.find(record.key, entry) && entry.extent === record.extent;
    return isCold && this.reinstate(entry, record, item);
  }

  /** Takes charge of the records of a saved bucket. The index has been opened with as many. */
  restoreBucket(
    bucket: number,
    baseSeconds: number,
    block: Block,
    at: number,
    count: number,
  ): void {
    const { index } = this;
    if (count === 0) return;
    index.restore(bucket, baseSeconds, block, at, count);
    index.forEachIn(bucket, this.entry, this.claim);
    this.parts.sweep.expect(index.earliestExpiry(bucket));
  }

  /** Removes an entry that no client asked to remove, and counts why. Watchers get no line for it. */
  lose(entry: ColdEntry, cause: Counter): void {
    const { index } = this;
    const { log, reaper, losses, counters } = this.parts;
    if (index.isDead(entry, reaper.nowSeconds)) return this.reap(entry);
    counters[cause]++;
    losses.noteIdleTime(cause, reaper.nowSeconds - this.accessedAtOf(entry.extent));
    if (cause === Counter.evictions_index_full) {
      if (!entry.has(ColdMark.FETCHED)) counters[Counter.evicted_unfetched]++;
      if (entry.roughExpiry !== RoughExpiry.NEVER) counters[Counter.evicted_nonzero]++;
    }
    log.markAsFree(entry.extent, entry.recordBytes);
    index.remove(entry);
  }

  /** When a cold item was last used, or later. In Unix seconds. */
  accessedAtOf(extent: number): number {
    const { log, reaper } = this.parts;
    return Math.min(this.usedAtSeconds[log.allocator.regionOf(extent)], reaper.nowSeconds);
  }

  beginSnapshot(saver: ColdSaver): void {
    this.saver = saver;
    this.index.beginSnapshot();
  }

  endSnapshot(): void {
    this.saver = undefined;
    this.index.endSnapshot();
  }

  /** Once the last cold key has gone, the index gives its RAM back, and misses need no proof. */
  closeIfEmpty(): void {
    const { index } = this;
    if (index.count > 0 || index.bucketCount === 0) return;
    index.resize(0);
    this.parts.records.exposed.setHasColdKeys(false);
  }

  /** For an empty index, before its first entry. */
  open(bucketCount: number): void {
    this.index.resize(bucketCount);
    this.parts.records.exposed.setHasColdKeys(true);
  }

  /** After the tier's. The size of a cold value is known only together with its key's. */
  publishGauges(gauges: Float64Array): void {
    const { count, sizeBytes, recordBytes } = this.index;
    gauges[Gauge.tiered_cold_keys] = count;
    gauges[Gauge.tiered_cold_index_bytes] = sizeBytes;
    gauges[Gauge.tiered_entries] += count;
    gauges[Gauge.tiered_entries_bytes] += recordBytes - count * FlashRecord.FIXED_BYTES;
  }

  /** Points `entry` at the key's new one. */
  private add(key: KeyHash, extent: number, recordBytes: number, expiresAt: number): boolean {
    const { index, entry } = this;
    if (index.bucketCount === 0) {
      const { options, budget, log } = this.parts;
      const ramBytes = (COLD_INDEX_SHARE * budget.totalBytes) / options.shardCount;
      const flashBytes = (ColdLayout.BYTES * log.maxBytes) / SMALL_RECORD_BYTES;
      this.open(bucketCountFor(Math.min(ramBytes, flashBytes)));
    }
    const bucket = bucketOf(key, index.bucketCount);
    const tag = tagOf(key, index.tagBits);
    if (!index.insert(bucket, tag, extent, recordBytes, expiresAt, entry)) return false;
    if (expiresAt !== Expiry.NEVER) this.parts.sweep.expect(index.expiryOf(entry));
    return true;
  }

  private readonly claim = ({ extent, recordBytes }: ColdEntry): void => {
    this.parts.log.allocator.claim(extent, recordBytes);
    this.noteUse(extent, this.parts.reaper.nowSeconds);
  };

  private noteUse(extent: number, atSeconds: number): void {
    const region = this.parts.log.allocator.regionOf(extent);
    this.usedAtSeconds[region] = Math.max(this.usedAtSeconds[region], atSeconds);
  }

  private reap(entry: ColdEntry): void {
    this.parts.sweep.reap(entry);
    this.index.remove(entry);
  }

  /** Returns false if the item turns out to be dead, and has been freed. */
  private reinstate(entry: ColdEntry, record: WholeRecord, item: Item): boolean {
    const { index } = this;
    const { options, records, entries, editor, reaper, policy } = this.parts;
    const { key, head, extent } = record;
    if (index.isUnsaved(entry)) this.saver?.saveColdItem(entry, record);
    if (index.isDead(entry, reaper.nowSeconds)) {
      this.reap(entry);
      return false;
    }
    const marks = coldMarksOf(entry, head);
    const wasRead = entry.has(ColdMark.READ_SINCE_STASH);
    index.remove(entry);

    // A segment that has yet to hear of a flush would take this item for one from before it.
    if (reaper.isFlushing) reaper.clearSegmentOf(key);
    records.create(item, key, Shape.TIERED, head.clientFlags, record.value);
    item.extent = extent;
    entries.move(item, Trigger.REINSTATE);
    if (wasRead) entries.move(item, Trigger.READ);
    policy.insert(key, item, Pressure.NONE);
    editor.describeAsRecorded(item, head, marks, this.accessedAtOf(extent));
    // One of the runs that the record has lived through may have had -C, under which tokens are 0.
    if (options.cas && (head.casHigh | head.casLow) === 0) editor.renewCas(item);
    return true;
  }

  private readonly onReadEnded = (
    reader: ColdReader,
    outcome: Outcome,
    value: Value | undefined,
    head: RecordHead,
  ): void => {
    const { entry, arrived } = this;
    const { extent, listener, ticket } = reader;
    // No other record can have this extent by now, since its free has waited for this read.
    const isCold = this.index.findTag(reader.bucket, reader.tag, entry) && entry.extent === extent;
    this.spareReaders.push(reader);
    if (value === undefined) {
      if (isCold && outcome !== Outcome.UNANSWERED) {
        this.lose(
          entry,
          outcome === Outcome.DAMAGED ? Counter.lost_corrupt : Counter.lost_read_error,
        );
      }
      return listener.onColdRead(ticket, extent, outcome);
    }
    arrived.extent = extent;
    arrived.head = head;
    arrived.value = value;
    head.readKey(arrived.key);
    this.parts.records.table.hasher.hash(arrived.key);
    if (isCold) this.reinstate(entry, arrived, this.stub);
    listener.onColdRead(ticket, extent, outcome, arrived);
  };
}

import type { BufferPool } from "../memory/buffer-pool";
import { bug } from "../base/bug";
import { copy } from "../io/block";
import { Counter } from "../base/stats";
import type { Value } from "../memory/value";
import type { DashTable } from "../table/dash-table";
import { Cursor } from "../table/directory";
import { Item, Mark } from "../table/item";
import { LookaheadLimit } from "../table/lookahead";
import type { Records } from "../table/records";
import { State, isOnFlash, stateOf } from "./entry-state";
import { Extent } from "./external-allocator";
import { Purpose, Reader } from "./pending-reads";
import { RecordPreview } from "./record-preview";
import { RegionScan } from "./region-scan";
import type { ItemOwner, TieredStorage } from "./tiered-storage";
import { Pick, VictimPicker } from "./victim-picker";

const SCANS_MAX = 2;
const RECORDS_PER_TURN = 256;
const SEGMENTS_PER_TURN = 2;

/** Each byte evicted lets this much be spared, so sparing costs half again in writes at most. */
const SPARED_PER_EVICTED = 1 / 3;
/** The share of flash that may be spared in one stretch. */
const SPARED_SHARE_MAX = 1 / 4;

/** A region being emptied. */
interface Victim {
  readonly region: number;
  /** If false, it is being defragmented and all of its items stay. */
  readonly evicts: boolean;
  scan: RegionScan | undefined;
  /** How far the search is for owners that the scan could not name. */
  search: "none" | "wanted" | "running" | "done";
}

/** Fetches an item that a scan could not give. The tier does the rewriting. */
class RewriteReader extends Reader {
  constructor(private readonly done: (reader: Reader) => void) {
    super();
    this.purpose = Purpose.REWRITE;
  }

  onValue(): void {
    this.done(this);
  }
}

/**
 * Empties regions: sparse ones by rewriting what lives in them, and failing that the oldest, by
 * evicting what has not been read. Owners are found by the keys on flash, so RAM needs no reverse
 * map. Survivors pass through RAM and are stashed like any other value.
 */
export class Reclaimer {
  /** True if regions are wanted, and none can be had by waiting. */
  isStuck = false;
  private readonly table: DashTable;
  private readonly picker: VictimPicker;
  private readonly preview: RecordPreview;
  private readonly victims: Victim[] = [];
  private scanCount = 0;
  /** Items that are being read one by one. */
  private readsLeft = 0;
  private sparedDebtBytes = 0;
  /** Where the walk of the table is, or Cursor.END. */
  private searchCursor: number = Cursor.END;
  private readonly item = new Item();

  constructor(
    private readonly tier: TieredStorage,
    records: Records,
    private readonly owner: ItemOwner,
    private readonly pool: BufferPool,
    private readonly counters: Float64Array,
    private readonly evictions: boolean,
  ) {
    this.table = records.table;
    this.picker = new VictimPicker(tier.allocator);
    this.preview = new RecordPreview(records, tier.allocator.geometry.pageBytes);
  }

  get isBusy(): boolean {
    return this.victims.length > 0;
  }

  /** Does a slice of work, towards `wantedRegions` free ones. Returns true if more is ready. */
  work(wantedRegions: number, hasBacklog: boolean): boolean {
    let hasMore = false;
    for (let index = this.victims.length - 1; index >= 0; index--) {
      const victim = this.victims[index];
      if (victim.scan?.isFinished === true) this.continueScan(victim, victim.scan);
      if (victim.scan !== undefined) {
        hasMore ||= victim.scan.isFinished;
      } else if (this.isEmptied(victim)) {
        this.victims.splice(index, 1);
        this.tier.allocator.release(victim.region);
        hasMore = true;
      }
    }
    if (this.victims.length > 0 && this.continueSearch()) hasMore = true;
    this.startVictims(wantedRegions, hasBacklog);
    return hasMore;
  }

  private startVictims(wantedRegions: number, hasBacklog: boolean): void {
    const { allocator, storage } = this.tier;
    const { picker } = this;
    this.isStuck = false;
    while (this.scanCount < SCANS_MAX) {
      const isShort =
        allocator.freeCount + allocator.drainingCount < wantedRegions && !storage.canGrow;
      const mayTighten = !hasBacklog && this.victims.length < SCANS_MAX && picker.isLoose;
      if (!isShort && !mayTighten) return;
      let region = picker.sparse();
      const evicts = region === Pick.NONE && isShort && this.evictions;
      if (evicts) region = picker.oldest();
      if (region < 0) {
        this.isStuck = isShort && region === Pick.NONE && allocator.drainingCount === 0;
        return;
      }
      allocator.hold(region);
      allocator.beginDraining(region);
      const scan = new RegionScan(region, storage, allocator, this.pool);
      this.victims.push({ region, evicts, scan, search: "none" });
      this.scanCount++;
      this.counters[
        evicts ? Counter.tiered_regions_evicted : Counter.tiered_regions_defragmented
      ]++;
    }
  }

  private continueScan(victim: Victim, scan: RegionScan): void {
    const { item, table } = this;
    const { liveBytes } = this.tier.allocator.regions;
    for (let left = RECORDS_PER_TURN; left > 0; left--) {
      if (left % LookaheadLimit.KEYS === 0) scan.showNext(this.preview);
      if (liveBytes[victim.region] === 0 || !scan.next()) return this.endScan(victim, scan);
      table.hasher.hash(scan.key);
      // The key alone is not enough: it may have been written again, even in this very region.
      if (table.find(scan.key, item) && isOnFlash(item) && item.extent === scan.extent) {
        this.moveOut(item, victim, scan.hasValue ? scan.value : undefined);
      }
    }
  }

  private endScan(victim: Victim, scan: RegionScan): void {
    scan.close();
    victim.scan = undefined;
    this.scanCount--;
    const { regions } = this.tier.allocator;
    const extent = regions.spanExtent[victim.region];
    if (extent === Extent.NONE || regions.outsideBytes[victim.region] === 0) return;
    const segment = this.table.directory.segmentOf(regions.spanHashHigh[victim.region]);
    this.table.forEachInSegment(segment, this.item, (item) => {
      if (!isOnFlash(item) || item.extent !== extent) return;
      if (this.tier.liesIn(item, victim.region)) this.moveOut(item, victim, undefined);
    });
  }

  private isEmptied(victim: Victim): boolean {
    const { liveBytes, deferredBytes } = this.tier.allocator.regions;
    if (victim.search === "running") return false;
    if (liveBytes[victim.region] === deferredBytes[victim.region]) return true;
    if (this.readsLeft > 0) return false;
    if (victim.search === "done") bug("a region has live bytes and no owner");
    victim.search = "wanted";
    return false;
  }

  /** Finds by walking the table the owners of records that were damaged or could not be read. */
  private continueSearch(): boolean {
    const { directory } = this.table;
    if (this.searchCursor === Cursor.END) {
      if (!this.advanceSearches("wanted", "running")) return false;
      this.searchCursor = 0;
    }
    const searched = this.victims.filter((victim) => victim.search === "running");
    // Each read that it starts takes memory, so it does not run ahead of them.
    if (this.readsLeft >= RECORDS_PER_TURN) return false;
    for (let left = SEGMENTS_PER_TURN; left > 0 && this.searchCursor < Cursor.END; left--) {
      this.table.forEachInSegment(directory.segmentOf(this.searchCursor), this.item, (item) => {
        if (!isOnFlash(item)) return;
        const victim = searched.find(({ region }) => this.tier.liesIn(item, region));
        if (victim !== undefined) this.moveOut(item, victim, undefined);
      });
      this.searchCursor = directory.cursorAfter(this.searchCursor);
    }
    if (this.searchCursor === Cursor.END) this.advanceSearches("running", "done");
    return true;
  }

  private advanceSearches(from: Victim["search"], to: Victim["search"]): boolean {
    let advanced = false;
    for (const victim of this.victims) {
      if (victim.search !== from) continue;
      victim.search = to;
      advanced = true;
    }
    return advanced;
  }

  /** Gets one item out of a victim, now or by a read. `value` is its checked value, if at hand. */
  private moveOut(item: Item, victim: Victim, value: Value | undefined): void {
    const { tier } = this;
    if (this.owner.removeIfDead(item)) return;
    if (victim.evicts) {
      if (stateOf(item) === State.WARM || tier.hasRoomToKeep(item)) return tier.keepInRam(item);
      if (!this.spare(item)) {
        this.counters[Counter.tiered_bytes_evicted] += item.valueBytes;
        return this.owner.lose(item, Counter.evictions_flash_full);
      }
    }
    if (item.isResident || value !== undefined) return tier.rewrite(item, value);
    this.rewriteByReading(item);
  }

  private rewriteByReading(item: Item): void {
    const reader = new RewriteReader(({ key }) => {
      this.readsLeft--;
      this.pool.give(key.block);
    });
    const { key } = reader;
    item.readKey(key);
    const block = this.pool.take(key.sizeBytes);
    copy(block, 0, key.block, key.at, key.sizeBytes);
    key.set(block, 0, key.sizeBytes);
    this.table.hasher.hash(key);
    this.readsLeft++;
    this.tier.read(item, reader);
  }

  private spare(item: Item): boolean {
    const { allocator } = this.tier;
    const debtMaxBytes = allocator.allocatedBytes * SPARED_SHARE_MAX;
    if (item.has(Mark.READ_SINCE_STASH) && this.sparedDebtBytes < debtMaxBytes) {
      this.sparedDebtBytes += item.valueBytes;
      return true;
    }
    this.sparedDebtBytes = Math.max(0, this.sparedDebtBytes - item.valueBytes * SPARED_PER_EVICTED);
    return false;
  }
}

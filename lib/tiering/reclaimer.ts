import { assert } from "../base/assert";
import { Counter } from "../base/stats";
import { Extent } from "../flash/external-allocator";
import type { FlashLog } from "../flash/flash-log";
import type { RegionScan } from "../flash/region-scan";
import { Outcome } from "../flash/transfer";
import type { Clock } from "../io/interfaces";
import { ColdEntry } from "../table/cold/cold-entry";
import type { DashTable } from "../table/dash-table";
import { Cursor } from "../table/directory";
import { Item } from "../table/item";
import type { Key } from "../table/key";
import { type Lookahead, LookaheadLimit } from "../table/lookahead";
import { isOnFlash, isOnFlashAt } from "./entry-state";
import type { Evacuation, Evacuator } from "./evacuator";
import type { FlashRoom } from "./flash-room";
import type { TierParts } from "./tier-parts";
import { Pick, VictimPicker } from "./victim-picker";

const SCANS_MAX = 2;
const RECORDS_PER_TURN = 256;
const SEGMENTS_PER_TURN = 2;
const COLD_BUCKETS_PER_TURN = 64;
/** How long a region is left alone after its disk has not answered a read. */
const RETRY_MS = 1000;
const FRUITLESS_LAPS = 2;
/** The share of RAM that the account of the regions may take before a loose log is tightened. */
const ACCOUNT_SHARE_MAX = 1 / 64;

/** A region being emptied. */
class Victim implements Evacuation {
  scan: RegionScan | undefined = undefined;
  /** How far the search is for owners that the scan could not name. */
  search: "none" | "wanted" | "running" | "done" = "none";
  /** Set while it waits to be scanned again. Its items stay where they are meanwhile. */
  retryAtMs: number | undefined = undefined;
  /** True once it has had to wait. It may wait for ever, so writers must not count on it. */
  isOverdue = false;

  constructor(
    readonly region: number,
    readonly evicts: boolean,
    private readonly clock: Clock,
  ) {}

  onUnanswered(): void {
    this.retryAtMs = this.clock.nowMs + RETRY_MS;
    this.isOverdue = true;
    this.search = "none";
  }
}

/**
 * Empties regions when free ones run short: sparse ones by rewriting what lives in them, and failing
 * that the oldest, by evicting. Until then it leaves them alone, since the longer a region waits, the
 * less is left in it to rewrite. It finds the owners by the keys on flash, so RAM needs no reverse
 * map, and hands each to the evacuator.
 */
export class Reclaimer {
  /** True if regions are wanted, and none can be had by waiting. */
  isStuck = false;
  private readonly log: FlashLog;
  private readonly table: DashTable;
  private readonly lookahead: Lookahead;
  private readonly picker: VictimPicker;
  private readonly victims: Victim[] = [];
  private scanCount = 0;
  /** Where the walk of the table is, or Cursor.END. */
  private searchCursor: number = Cursor.END;
  private searchedColdBuckets = 0;
  /** The regions defragmented in a row, for want of room, since so many bytes had been stored. */
  private fruitlessRewrites = 0;
  private storedBytes = 0;
  private readonly item = new Item();
  private readonly coldEntry = new ColdEntry();

  constructor(
    private readonly parts: TierParts,
    private readonly evacuator: Evacuator,
    private readonly flashRoom: FlashRoom,
  ) {
    this.log = parts.log;
    this.table = parts.records.table;
    this.lookahead = parts.records.lookahead;
    this.picker = new VictimPicker(parts.log.allocator);
  }

  get isBusy(): boolean {
    return this.victims.length > 0;
  }

  /** Does a slice of work, towards `wantedRegions` free ones. Returns how long the next can wait. */
  work(wantedRegions: number, hasBacklog: boolean): number {
    let waitMs = Infinity;
    let overdueCount = 0;
    const isRamBehind = hasBacklog && this.parts.ram.roomBytes < 0;
    const mayRetry = !isRamBehind || this.log.allocator.freeCount < wantedRegions;
    for (let index = this.victims.length - 1; index >= 0; index--) {
      const victim = this.victims[index];
      if (victim.scan?.isFinished === true) this.continueScan(victim, victim.scan);
      if (this.isEmptied(victim)) {
        this.victims.splice(index, 1);
        this.log.unpin(victim.region);
        waitMs = 0;
        continue;
      }
      waitMs = Math.min(waitMs, this.planNextStep(victim, mayRetry));
      if (victim.isOverdue) overdueCount++;
    }
    if (this.victims.length > 0 && this.continueSearch()) waitMs = 0;
    this.startVictims(wantedRegions, hasBacklog, overdueCount);
    return waitMs;
  }

  private startVictims(wantedRegions: number, hasBacklog: boolean, overdueCount: number): void {
    const { log, picker } = this;
    const { allocator } = log;
    this.isStuck = false;
    while (this.scanCount < SCANS_MAX) {
      const comingCount = allocator.drainingCount - overdueCount;
      const spareCount = log.canGrow ? Infinity : allocator.freeCount + comingCount;
      const isShort = spareCount < wantedRegions;
      // Defragmenting begins a little ahead of need, so that writers seldom wait for it.
      const isWanted = spareCount < 2 * wantedRegions || this.isSpaceShort(comingCount);
      const mayTighten = isWanted && !hasBacklog && this.victims.length < SCANS_MAX;
      if (!isShort && !(mayTighten && picker.isLoose)) return;
      const mayEvict = isShort && this.parts.policy.evictions;
      let region = mayEvict && this.isGoingInCircles ? Pick.NONE : picker.sparse();
      const evicts = region === Pick.NONE && mayEvict;
      if (evicts) region = picker.oldest();
      if (region < 0) {
        this.isStuck = isShort && region === Pick.NONE && comingCount === 0;
        return;
      }
      this.noteRewrite(isShort && !evicts);
      this.startVictim(new Victim(region, evicts, this.parts.clock));
    }
  }

  /**
   * With large pages and little RAM, rewritten values can come out as sparse as they were. That
   * shows as laps of the log in which no client's value has found room.
   */
  private get isGoingInCircles(): boolean {
    const { counters, log } = this.parts;
    const hasStored = counters[Counter.tiered_written_stored_bytes] !== this.storedBytes;
    return !hasStored && this.fruitlessRewrites > FRUITLESS_LAPS * log.allocator.regions.count;
  }

  private noteRewrite(isForWriters: boolean): void {
    const storedBytes = this.parts.counters[Counter.tiered_written_stored_bytes];
    const isFruitless = isForWriters && storedBytes === this.storedBytes;
    this.fruitlessRewrites = isFruitless ? this.fruitlessRewrites + 1 : 0;
    this.storedBytes = storedBytes;
  }

  private isSpaceShort(comingCount: number): boolean {
    const { log, ram, policy } = this.parts;
    const { usedCount, regions } = log.allocator;
    if (usedCount - comingCount > (1 - policy.defragThreshold) * regions.maxCount) return true;
    // Each region takes RAM, so a vast file must stop growing before it is full.
    return log.canGrow && log.ramBytes > ACCOUNT_SHARE_MAX * ram.limitBytes;
  }

  private startVictim(victim: Victim): void {
    const { evicts, region } = victim;
    this.log.pin(region);
    this.log.allocator.beginDraining(region);
    this.victims.push(victim);
    this.startScan(victim);
    if (evicts) this.flashRoom.noteEviction();
    this.parts.counters[
      evicts ? Counter.tiered_regions_evicted : Counter.tiered_regions_defragmented
    ]++;
  }

  private startScan(victim: Victim): void {
    victim.scan = this.log.scan(victim.region);
    victim.retryAtMs = undefined;
    this.scanCount++;
  }

  private continueScan(victim: Victim, scan: RegionScan): void {
    const { item, table } = this;
    const { liveBytes } = this.log.allocator.regions;
    for (let left = RECORDS_PER_TURN; left > 0; left--) {
      if (left % LookaheadLimit.KEYS === 0) {
        scan.previewKeys(LookaheadLimit.KEYS, this.prefetchOwner);
        this.lookahead.fetch();
      }
      if (liveBytes[victim.region] === 0 || !scan.next()) return this.endScan(victim, scan);
      table.hasher.hash(scan.key);
      // The key alone is not enough: it may have been written again, even in this very region.
      const hasOwner = table.find(scan.key, item)
        ? isOnFlashAt(item, scan.extent)
        : scan.hasValue && this.parts.cold?.reinstateOwnerOf(scan, item) === true;
      if (hasOwner) this.evacuator.moveOut(item, victim, scan.hasValue ? scan.value : undefined);
    }
  }

  private readonly prefetchOwner = (key: Key): void => {
    this.table.hasher.hash(key);
    this.lookahead.add(key.hashHigh, key.hashLow);
  };

  private endScan(victim: Victim, scan: RegionScan): void {
    scan.close();
    victim.scan = undefined;
    this.scanCount--;
    if (scan.outcome === Outcome.UNANSWERED) return victim.onUnanswered();
    // The region may begin in the middle of a span, whose key is in another. Its hash is noted.
    const { regions } = this.log.allocator;
    const extent = regions.spanExtent[victim.region];
    if (extent === Extent.NONE || regions.outsideBytes[victim.region] === 0) return;
    const segment = this.table.directory.segmentOf(regions.spanHashHigh[victim.region]);
    this.table.forEachInSegment(segment, this.item, (item) => {
      if (!isOnFlashAt(item, extent) || !this.liesIn(item, victim)) return;
      this.evacuator.moveOut(item, victim, undefined);
    });
  }

  private isEmptied({ region, scan, search }: Victim): boolean {
    const { liveBytes, deferredBytes } = this.log.allocator.regions;
    return (
      scan === undefined && search !== "running" && liveBytes[region] === deferredBytes[region]
    );
  }

  /** For a victim that still has items. Returns how long it can wait, unless a read ends first. */
  private planNextStep(victim: Victim, mayRetry: boolean): number {
    if (victim.scan !== undefined) return victim.scan.isFinished ? 0 : Infinity;
    if (victim.retryAtMs !== undefined) {
      const waitMs = victim.retryAtMs - this.parts.clock.nowMs;
      if (waitMs > 0) return waitMs;
      // Regions that wait take one scan between them, or they would keep out those that need not.
      if (this.scanCount > 0) return RETRY_MS;
      // Many may have waited for a silent disk, and all their values at once would not fit RAM.
      if (!mayRetry || this.evacuator.readsLeft > 0) return RETRY_MS;
      this.startScan(victim);
    } else if (victim.search !== "running" && this.evacuator.readsLeft === 0) {
      assert(victim.search !== "done", "a region has live bytes and no owner");
      victim.search = "wanted";
    }
    return Infinity;
  }

  /** Finds by walking the table the owners of records that were damaged or could not be read. */
  private continueSearch(): boolean {
    const { directory } = this.table;
    if (this.searchCursor === Cursor.END) {
      if (!this.advanceSearches("wanted", "running")) return false;
      this.searchCursor = this.searchedColdBuckets = 0;
    }
    const searched = this.victims.filter((victim) => victim.search === "running");
    // Each read that it starts takes memory, so it does not run ahead of them.
    if (this.evacuator.readsLeft >= RECORDS_PER_TURN) return false;
    // The cold index comes first: keys go on coming back from it, but none of a victim's goes there.
    if (this.searchCursor === 0 && this.searchColdIndex(searched)) return true;
    for (let left = SEGMENTS_PER_TURN; left > 0 && this.searchCursor < Cursor.END; left--) {
      this.table.forEachInSegment(directory.segmentOf(this.searchCursor), this.item, (item) => {
        if (!isOnFlash(item)) return;
        const victim = searched.find((each) => this.liesIn(item, each));
        if (victim !== undefined) this.evacuator.moveOut(item, victim, undefined);
      });
      this.searchCursor = directory.cursorAfter(this.searchCursor);
    }
    if (this.searchCursor === Cursor.END) this.advanceSearches("running", "done");
    return true;
  }

  /** Returns false, having done nothing, once it has been through all the buckets. */
  private searchColdIndex(searched: readonly Victim[]): boolean {
    const { cold } = this.parts;
    if (cold === undefined || this.searchedColdBuckets >= cold.index.bucketCount) return false;
    const end = Math.min(cold.index.bucketCount, this.searchedColdBuckets + COLD_BUCKETS_PER_TURN);
    while (this.searchedColdBuckets < end) {
      cold.index.forEachIn(this.searchedColdBuckets++, this.coldEntry, (entry) => {
        const region = this.log.allocator.regionOf(entry.extent);
        const victim = searched.find((each) => each.region === region);
        if (victim !== undefined) this.evacuator.moveOutCold(cold, entry, victim);
      });
    }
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

  private liesIn(item: Item, { region }: Victim): boolean {
    return this.log.liesIn(item.extent, this.parts.entries.recordBytesOf(item), region);
  }
}

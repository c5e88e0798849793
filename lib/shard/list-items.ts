import type { RecordTraits } from "../flash/flash-record";
import type { FlashLog } from "../flash/flash-log";
import type { RegionScan } from "../flash/region-scan";
import { RegionState } from "../flash/regions";
import type { Clock } from "../io/interfaces";
import { ColdEntry } from "../table/cold/cold-entry";
import { segmentOfSlot } from "../table/dash-table";
import { Cursor } from "../table/directory";
import { Expiry, Item, Mark } from "../table/item";
import { Key } from "../table/key";
import { State, isOnFlashAt, stateOf } from "../tiering/entry-state";
import { coldMarksOf } from "./cold/cold-keys";
import type { ItemBatch, ItemSummary, ListCursor } from "./item-summary";
import type { ParkedScan } from "./parked-scan";
import type { Store } from "./store";

const RECORDS_PER_TURN = 512;
/** A larger batch outlives V8's young generation, and its garbage takes us past the memory bound. */
const ITEMS_PER_BATCH = 256;
/** How long after its start a listing waits for the writes that were under way then. */
const WRITE_WAIT_MAX_MS = 1000;
const POLL_MS = 1;

/**
 * One batch of a shard's live items, for dumps. It changes no item.
 *
 * Only their records have the names of cold keys. So if there are any, the regions that are in use
 * at the start are read after the table has been walked. Keys go cold and come back meanwhile, so
 * an item is listed by where its record is, and not by where its key is: then none comes twice.
 */
export class ItemListing {
  /** Set by `work`, once it is complete. */
  batch: ItemBatch | undefined = undefined;
  private readonly cursor: ListCursor;
  private readonly items: ItemSummary[] = [];
  private scan: RegionScan | undefined = undefined;
  private readonly item = new Item();
  private readonly entry = new ColdEntry();

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly parked: ParkedScan,
    cursor: ListCursor | undefined,
  ) {
    this.cursor = cursor ?? this.begin();
  }

  /** Returns how long the next call can wait. */
  work(): number {
    const { cursor, scan } = this;
    if (cursor.hash < Cursor.END) return this.listSegment();
    const log = this.store.tier?.log;
    if (log === undefined) return this.end(true);
    if (scan === undefined) return this.startScan(log);
    return scan.isFinished ? this.continueScan(log, scan) : POLL_MS;
  }

  private begin(): ListCursor {
    const { cold, tier } = this.store;
    const cursor = { hash: 0, extent: 0, lastVersion: 0, beganAtMs: this.clock.nowMs };
    if (tier === undefined || cold === undefined || cold.index.count === 0) return cursor;
    tier.log.seal();
    return { ...cursor, lastVersion: tier.log.allocator.lastVersion };
  }

  private end(isLast: boolean): number {
    this.batch = { items: this.items, cursor: isLast ? undefined : this.cursor };
    return 0;
  }

  private listSegment(): number {
    const { store, cursor } = this;
    const { table } = store.records;
    table.forEachInSegment(table.directory.segmentOf(cursor.hash), this.item, (item) => {
      const isLeftToScan =
        stateOf(item) >= State.STASHING && !item.isLarge && this.scans(item.extent);
      if (!isLeftToScan) this.addItem(item);
    });
    cursor.hash = table.directory.cursorAfter(cursor.hash);
    return this.end(cursor.hash === Cursor.END && cursor.lastVersion === 0);
  }

  /** Whether the region of this extent is one that the listing reads. */
  private scans(extent: number): boolean {
    const allocator = this.store.tier?.log.allocator;
    if (allocator === undefined) return false;
    const { state, version } = allocator.regions;
    const region = allocator.regionOf(extent);
    return state[region] !== RegionState.FREE && version[region] <= this.cursor.lastVersion;
  }

  private startScan(log: FlashLog): number {
    const { cursor } = this;
    if (!this.store.mode.allowsBackgroundWork) return this.end(true);
    const { allocator } = log;
    const endExtent = allocator.regions.count * log.geometry.regionBytes;
    while (cursor.extent < endExtent && !this.scans(cursor.extent)) {
      cursor.extent += allocator.roomAt(cursor.extent);
    }
    if (cursor.extent >= endExtent) return this.end(true);
    const region = allocator.regionOf(cursor.extent);
    const parked = this.parked.take(allocator.regions.version[region], cursor.extent);
    const mayBeUnwritten =
      parked === undefined && this.clock.nowMs < cursor.beganAtMs + WRITE_WAIT_MAX_MS;
    if (allocator.regions.pins[region] > 0 && mayBeUnwritten) return POLL_MS;
    log.pin(region);
    this.scan = parked ?? log.scan(region);
    return parked === undefined ? POLL_MS : 0;
  }

  private continueScan(log: FlashLog, scan: RegionScan): number {
    const { cursor } = this;
    const { allocator } = log;
    for (let left = RECORDS_PER_TURN; left > 0; left--) {
      if (!scan.next()) {
        cursor.extent += allocator.roomAt(cursor.extent);
        scan.close();
      } else {
        if (scan.hasValue && scan.extent >= cursor.extent) this.addOwnerOf(scan);
        if (this.items.length < ITEMS_PER_BATCH) continue;
        cursor.extent = scan.extent + 1;
        this.parked.park(scan, allocator.regions.version[scan.region], cursor.extent);
      }
      log.unpin(scan.region);
      return this.end(false);
    }
    return 0;
  }

  private addOwnerOf({ key, extent, head }: RegionScan): void {
    const { store, item, entry } = this;
    const { records, cold, nowSeconds } = store;
    records.table.hasher.hash(key);
    if (records.table.find(key, item)) {
      if (isOnFlashAt(item, extent) && !item.isLarge) this.addItem(item);
    } else if (cold?.index.find(key, entry) === true && entry.extent === extent) {
      const hasExpired = head.expiresAt !== Expiry.NEVER && head.expiresAt <= nowSeconds;
      if (hasExpired || cold.index.isDead(entry, nowSeconds)) return;
      this.add(key, head, coldMarksOf(entry, head), cold.accessedAtOf(extent), extent);
    }
  }

  private addItem(item: Item): void {
    const { reaper, nowSeconds } = this.store;
    if (reaper.isFlushed(segmentOfSlot(item.slot)) || item.isExpired(nowSeconds)) return;
    const key = new Key();
    item.readKey(key);
    const accessedAt = nowSeconds - item.idleSeconds(nowSeconds);
    this.add(key, item, item.marks, accessedAt, item.isResident ? undefined : item.extent);
  }

  private add(
    key: Key,
    traits: RecordTraits & { valueBytes: number },
    marks: number,
    accessedAt: number,
    extent: number | undefined,
  ): void {
    const { options, tier } = this.store;
    const cas = (BigInt(traits.casHigh >>> 0) << 32n) | BigInt(traits.casLow >>> 0);
    this.items.push({
      key: key.toString(),
      isBinaryKey: (marks & Mark.BINARY_KEY) !== 0,
      expiresAt: traits.expiresAt,
      accessedAt,
      cas: options.cas ? cas : 0n,
      fetched: (marks & Mark.FETCHED) !== 0,
      clientFlags: traits.clientFlags >>> 0,
      valueBytes: traits.valueBytes,
      flash:
        tier === undefined || extent === undefined
          ? undefined
          : {
              region: tier.log.allocator.regionOf(extent),
              offsetBytes: extent % tier.log.geometry.regionBytes,
            },
    });
  }
}

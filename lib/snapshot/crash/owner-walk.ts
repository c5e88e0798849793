import type { Store } from "../../shard/store";
import { ColdEntry } from "../../table/cold/cold-entry";
import { Cursor } from "../../table/directory";
import { Item } from "../../table/item";
import { isOnFlash } from "../../tiering/entry-state";

export interface OwnerVisitor {
  visitItem(item: Item): void;
  /** A record, in one region, that has its item's traits. */
  visitClean(extent: number): void;
}

/** What a step costs besides its keys, counted in keys. */
const STEP_COST = 8;

/**
 * Goes through the owners of a shard's records while the shard serves: the table, and then the cold
 * index. It meets each that stays in one of the two throughout, and none that has been flushed.
 */
export class OwnerWalk {
  private cursor = 0;
  private coldBucket = 0;
  private keys = 0;
  private readonly item = new Item();
  private readonly entry = new ColdEntry();

  constructor(
    private readonly store: Store,
    private readonly visitor: OwnerVisitor,
  ) {}

  get isDone(): boolean {
    const bucketCount = this.store.cold?.index.bucketCount ?? 0;
    return this.cursor === Cursor.END && this.coldBucket >= bucketCount;
  }

  /** Takes a segment or a bucket. Returns its cost, in keys. */
  step(): number {
    const { records, reaper, cold } = this.store;
    const { table } = records;
    this.keys = STEP_COST;
    if (this.cursor === Cursor.END) {
      cold?.index.forEachIn(this.coldBucket++, this.entry, this.visitEntry);
      return this.keys;
    }
    const segment = table.directory.segmentOf(this.cursor);
    if (!reaper.isFlushed(segment)) table.forEachInSegment(segment, this.item, this.visitItem);
    this.cursor = table.directory.cursorAfter(this.cursor);
    return this.keys;
  }

  private readonly visitItem = (item: Item): void => {
    this.keys++;
    if (isOnFlash(item)) this.visitor.visitItem(item);
  };

  private readonly visitEntry = (entry: ColdEntry): void => {
    const { cold, nowSeconds } = this.store;
    this.keys++;
    if (cold?.index.isDead(entry, nowSeconds) === false) this.visitor.visitClean(entry.extent);
  };
}

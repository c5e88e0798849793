import { FlashRecord } from "../../flash/flash-record";
import type { ColdKeys } from "../../shard/cold/cold-keys";
import type { Store } from "../../shard/store";
import { ColdEntry } from "../../table/cold/cold-entry";
import { Cursor } from "../../table/directory";
import { Item } from "../../table/item";

/** One question about a shard's items. Each item that it is shown stands for `weight` of them. */
export interface Survey<Answer> {
  visit(item: Item, idleSeconds: number, weight: number): void;
  /** A cold item has no name in RAM. `bytes` is its key and value, and up to 7 B more. */
  visitCold?(bytes: number, idleSeconds: number, weight: number): void;
  answer(): Answer;
}

const ITEMS_PER_SLICE = 512;

/**
 * Shows a survey a shard's live items, a slice at a time, and changes nothing. They come in the order
 * of their hashes, so a walk that stops early has seen a fair sample. It sees at most `maxItems` of the
 * table, and as many cold ones. One that goes cold or comes back meanwhile may be missed or seen twice.
 */
export class ItemWalk<Answer> {
  private cursor = 0;
  private coldBucket = 0;
  private readonly weight: number;
  private readonly coldWeight: number;
  private workLeft = 0;
  private readonly item = new Item();
  private readonly entry = new ColdEntry();
  private readonly cold: ColdKeys | undefined;

  constructor(
    private readonly store: Store,
    private readonly survey: Survey<Answer>,
    maxItems: number,
  ) {
    // A power of two, so that the sample ends where a segment does.
    const weightFor = (count: number) => 2 ** Math.max(0, Math.ceil(Math.log2(count / maxItems)));
    this.cold = survey.visitCold === undefined ? undefined : store.cold;
    this.weight = weightFor(store.records.count);
    this.coldWeight = weightFor(this.cold?.index.count ?? 0);
  }

  /** Returns the answer after the last slice. */
  slice(): Answer | undefined {
    // An empty segment or bucket takes time too.
    for (this.workLeft = ITEMS_PER_SLICE; this.workLeft > 0; this.workLeft--) {
      if (!this.walkSegment() && !this.walkColdBucket()) return this.survey.answer();
    }
    return undefined;
  }

  private walkSegment(): boolean {
    if (this.cursor >= Cursor.END / this.weight) return false;
    const { table } = this.store.records;
    const segment = table.directory.segmentOf(this.cursor);
    if (!this.store.reaper.isFlushed(segment))
      table.forEachInSegment(segment, this.item, this.visit);
    this.cursor = table.directory.cursorAfter(this.cursor);
    return true;
  }

  private walkColdBucket(): boolean {
    const index = this.cold?.index;
    if (index === undefined || this.coldBucket >= index.bucketCount / this.coldWeight) return false;
    index.forEachIn(this.coldBucket++, this.entry, this.visitCold);
    return true;
  }

  private readonly visit = (item: Item): void => {
    const { nowSeconds } = this.store;
    this.workLeft--;
    if (item.isExpired(nowSeconds)) return;
    this.survey.visit(item, item.idleSeconds(nowSeconds), this.weight);
  };

  private readonly visitCold = (entry: ColdEntry): void => {
    const { cold } = this;
    const { nowSeconds } = this.store;
    this.workLeft--;
    if (cold === undefined || cold.index.isDead(entry, nowSeconds)) return;
    const bytes = entry.recordBytes - FlashRecord.FIXED_BYTES;
    this.survey.visitCold?.(bytes, nowSeconds - cold.accessedAtOf(entry.extent), this.coldWeight);
  };
}

import type { Store } from "../../shard/store";
import { Cursor } from "../../table/directory";
import { Item } from "../../table/item";

/** One question about a shard's items. */
export interface Survey<Answer> {
  visit(item: Item, nowSeconds: number): void;
  /** Each item that it was shown stands for `scale` of them. */
  answer(scale: number): Answer;
}

const ITEMS_PER_SLICE = 512;

/**
 * Shows a survey the live items that have a record in RAM, a slice at a time, and changes nothing.
 * They come in the order of their hashes, so a walk that stops early has seen a fair sample.
 */
export class ItemWalk<Answer> {
  private cursor = 0;
  private itemsSeen = 0;
  private readonly item = new Item();

  constructor(
    private readonly store: Store,
    private readonly survey: Survey<Answer>,
    private readonly maxItems: number,
  ) {}

  /** Returns the answer after the last slice. */
  slice(): Answer | undefined {
    const { records, reaper } = this.store;
    const { table } = records;
    const sliceEnd = this.itemsSeen + ITEMS_PER_SLICE;
    while (this.itemsSeen < sliceEnd && this.cursor < Cursor.END) {
      const segment = table.directory.segmentOf(this.cursor);
      if (!reaper.isFlushed(segment)) table.forEachInSegment(segment, this.item, this.visit);
      // An empty segment takes time too.
      this.itemsSeen++;
      this.cursor = table.directory.cursorAfter(this.cursor);
    }
    if (this.cursor < Cursor.END && this.itemsSeen < this.maxItems) return undefined;
    return this.survey.answer(Cursor.END / this.cursor);
  }

  private readonly visit = (item: Item): void => {
    const { nowSeconds } = this.store;
    this.itemsSeen++;
    if (!item.isExpired(nowSeconds)) this.survey.visit(item, nowSeconds);
  };
}

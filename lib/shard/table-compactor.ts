import { Geometry } from "../table/buckets";
import { Cursor } from "../table/directory";
import type { Item } from "../table/item";
import type { Records } from "../table/records";
import { Slab } from "../table/size-classes";
import type { RamShare } from "./ram-share";

/** Gaps in the arena that may lie beyond the limit before they are closed. */
const SPARE_MAX_BYTES = 2 ** 20;
/** A table that is emptier than this gives segments back. */
const MERGE_BELOW_LOAD = 0.2;
const MERGES_PER_TURN = 4;

/** Gives back the RAM that departed items leave unused: gaps in the arena, and sparse segments. */
export class TableCompactor {
  /** The arena's gaps when they last could not be closed. */
  private stubbornSpareBytes = 0;
  private mergeCursor: number = Cursor.END;
  /** The load at which the last round of merges ended. Another needs an emptier table. */
  private mergedAtLoad = 1;

  constructor(
    private readonly records: Records,
    private readonly ram: RamShare,
    private readonly onRecordMoved: (item: Item, oldRef: number) => void,
  ) {}

  get isArenaTooLoose(): boolean {
    const { spareBytes } = this.records.arena;
    if (spareBytes <= SPARE_MAX_BYTES) return false;
    const allowedBytes = Math.max(0, this.ram.roomBytes) + SPARE_MAX_BYTES;
    return spareBytes > Math.max(allowedBytes, this.stubbornSpareBytes + Slab.BYTES);
  }

  /** Closes up to this many slabs' worth of gaps, while there are too many. Any record may move. */
  tightenArena(slabCount: number): void {
    const { records } = this;
    for (let left = slabCount; left > 0 && this.isArenaTooLoose; left--) {
      // A slab that is emptied goes back in the same step, or large values would outrun the steps.
      const tightened =
        records.arena.discardEmptySlab() ||
        (records.compact(this.onRecordMoved) && records.arena.discardEmptySlab());
      this.stubbornSpareBytes = tightened ? 0 : records.arena.spareBytes;
    }
  }

  /** Returns true if there is more to do. */
  mergeSegments(): boolean {
    const { records } = this;
    const { table } = records;
    const { directory } = table;
    if (this.mergeCursor === Cursor.END) {
      const load = records.count / (directory.segmentCount * Geometry.SEGMENT_SLOTS);
      if (load >= MERGE_BELOW_LOAD) this.mergedAtLoad = 1;
      if (load >= Math.min(MERGE_BELOW_LOAD, this.mergedAtLoad * 0.75)) return false;
      if (directory.segmentCount === 1) return false;
      this.mergedAtLoad = load;
      this.mergeCursor = 0;
    }
    for (let left = MERGES_PER_TURN; left > 0 && this.mergeCursor < Cursor.END; left--) {
      if (table.merge(directory.segmentOf(this.mergeCursor))) this.mergedAtLoad = 1;
      this.mergeCursor = directory.cursorAfter(this.mergeCursor);
    }
    return true;
  }
}

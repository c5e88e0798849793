import type { Value } from "../memory/value";
import { ARENA_MAX_BYTES } from "../table/arena";
import { Geometry } from "../table/buckets";
import { Cursor } from "../table/directory";
import { type Item, Layout, Ref } from "../table/item";
import type { Key } from "../table/key";
import { Page } from "../table/size-classes";
import { Pressure } from "../table/two-queue";
import type { ShardBudget } from "./shard-budget";
import type { Store } from "./store";

const MIB = 2 ** 20;
/** With flash, keys leave this much RAM, or a sixteenth, for values to pass through. */
const HEADROOM_MAX_BYTES = 2 * MIB;
/** Gaps in the arena that may lie beyond the limit before they are closed. */
const SPARE_MAX_BYTES = MIB;
/** A limit that falls is followed by this much a turn, to keep each turn short. */
const SHRINK_STEP_BYTES = 64 * 1024;
/** But what clients' buffers have taken is in use already, and is followed faster. */
const SQUEEZE_STEP_BYTES = 4 * MIB;
/** A table that is emptier than this gives segments back. */
const MERGE_BELOW_LOAD = 0.2;
const MERGES_PER_TURN = 4;

/**
 * Keeps a shard within its share of RAM. Values give way before keys do: first cooled ones, then
 * warm ones, then writers wait. An item is evicted only when that could not make room.
 */
export class MemoryKeeper {
  limitBytes = 0;
  private publishedBlobBytes = 0;
  private publishedOversizedBytes = 0;
  /** The arena's gaps when they last could not be closed. */
  private stubbornSpareBytes = 0;
  private mergeCursor: number = Cursor.END;
  /** The load at which the last round of merges ended. Another needs an emptier table. */
  private mergedAtLoad = 1;

  constructor(
    private readonly store: Store,
    private readonly budget: ShardBudget,
  ) {}

  get usedBytes(): number {
    const { records, policy, tier } = this.store;
    return records.usedBytes + policy.sizeBytes + (tier?.allocator.regions.sizeBytes ?? 0);
  }

  get roomBytes(): number {
    return this.limitBytes - this.usedBytes;
  }

  /** True if writers must wait for the disk to free some RAM. */
  get isCongested(): boolean {
    const { tier } = this.store;
    return tier !== undefined && tier.canWrite && tier.leavingCount > 0 && this.roomBytes < 0;
  }

  refreshLimit(): void {
    const { records, tier } = this.store;
    // Room for a new oversized value is made at once, while that value is still the spared one.
    const hasNewOversized = records.oversizedBytes > this.publishedOversizedBytes;
    this.publishedBlobBytes = records.blobBytes;
    this.publishedOversizedBytes = records.oversizedBytes;
    const areLeaving = tier !== undefined && tier.canWrite && tier.leavingCount > 0;
    this.budget.publishItems(records.blobBytes, records.oversizedBytes, areLeaving);
    this.budget.refresh();
    const shareBytes = this.shareBytes;
    const stepBytes = this.budget.isSqueezed ? SQUEEZE_STEP_BYTES : SHRINK_STEP_BYTES;
    this.limitBytes =
      shareBytes >= this.limitBytes || hasNewOversized
        ? shareBytes
        : Math.max(shareBytes, Math.min(this.limitBytes, this.usedBytes) - stepBytes);
  }

  /** How a new record, which has no slot yet, finds the memory that only evictions can free. */
  pressureFrom(item: Item): Pressure {
    const { store } = this;
    if (!store.options.evictions) return Pressure.NONE;
    const isLeaving = item.isTiered && store.tier?.canWrite === true;
    const leavingBytes = isLeaving ? store.records.residentCost(item) : 0;
    const roomBytes = this.keyRoomBytes + leavingBytes;
    if (roomBytes > this.limitBytes / 32) return Pressure.NONE;
    return roomBytes >= 0 || store.reaper.reapForRoom() ? Pressure.NEARLY_FULL : Pressure.FULL;
  }

  /** Whether a value could be stored with nothing evicted. */
  hasRoomFor(key: Key, value: Value, old: Item | undefined): boolean {
    const { records, tier, options } = this.store;
    this.easeSqueeze();
    const isLeaving = tier !== undefined && tier.canWrite && tier.takes(value.sizeBytes);
    const sharers = records.isOversized(value.sizeBytes) ? options.shardCount : 1;
    const newBytes = isLeaving ? 0 : value.sizeBytes / sharers;
    const growthBytes =
      old === undefined
        ? newBytes + Layout.KEY + key.sizeBytes
        : newBytes - (old.isResident ? old.valueBytes / sharers : 0);
    // Reaping would move `old` in its bucket, so then it is left to the sweep.
    while (growthBytes > 0 && growthBytes > this.keyRoomBytes) {
      if (old !== undefined || !this.store.reaper.reapForRoom()) return false;
    }
    return true;
  }

  /** `sparedRef` is the item just stored, which is never evicted to make room for itself. */
  readonly makeRoom = (sparedRef: number): void => {
    const { store } = this;
    if (store.records.blobBytes !== this.publishedBlobBytes) this.refreshLimit();
    else this.easeSqueeze();
    if (store.options.evictions && store.mode.allowsChanges) this.evictKeys(sparedRef);
    if (store.tier !== undefined) this.shedValues();
    if (this.isArenaTooLoose) this.tightenArena();
  };

  /** Returns how long it can wait. */
  work(): number {
    this.makeRoom(Ref.NONE);
    // The kernel must get the pages back as fast as the limit falls.
    const pages = this.budget.isSqueezed ? SQUEEZE_STEP_BYTES / Page.BYTES : 0;
    for (let left = pages; left > 0 && this.isArenaTooLoose; left--) this.tightenArena();
    this.budget.publishKeyRoom(this.keyRoomBytes);
    const hasMerges = this.store.mode.allowsChanges && this.mergeSegments();
    return hasMerges || this.limitBytes > this.shareBytes || this.isArenaTooLoose ? 0 : Infinity;
  }

  /** Nothing is refused or evicted for memory in transit that this turn has already freed. */
  private easeSqueeze(): void {
    if (!this.budget.isSqueezed) return;
    this.budget.refresh();
    this.limitBytes = Math.max(this.limitBytes, this.shareBytes);
  }

  private get shareBytes(): number {
    return Math.min(this.budget.limitBytes, ARENA_MAX_BYTES);
  }

  private get headroomBytes(): number {
    return Math.min(HEADROOM_MAX_BYTES, this.limitBytes / 16);
  }

  /** The room that there would be if every value that can leave RAM did. */
  private get keyRoomBytes(): number {
    const { tier } = this.store;
    if (tier === undefined) return this.roomBytes;
    return this.roomBytes + tier.sheddableBytes - this.headroomBytes;
  }

  private evictKeys(sparedRef: number): void {
    const { records, reaper, policy } = this.store;
    // The last item stays whatever it takes: emptying the table for it is all that can be done.
    while (this.keyRoomBytes < 0 && records.count > (sparedRef === Ref.NONE ? 0 : 1)) {
      if (!reaper.reapForRoom()) policy.evictOne(sparedRef);
      if (records.blobBytes !== this.publishedBlobBytes) this.refreshLimit();
    }
  }

  private shedValues(): void {
    const { tier } = this.store;
    while (tier !== undefined && this.roomBytes < 0) {
      if (tier.offloader.offloadOldest()) continue;
      // With enough on its way out, writers wait rather than take the hot values' RAM.
      if (tier.canWrite && tier.residents.leavingBytes >= this.headroomBytes) return;
      if (!tier.sweep()) return;
    }
  }

  private get isArenaTooLoose(): boolean {
    const { spareBytes } = this.store.records.arena;
    if (spareBytes <= SPARE_MAX_BYTES) return false;
    const allowedBytes = Math.max(0, this.roomBytes) + SPARE_MAX_BYTES;
    return spareBytes > Math.max(allowedBytes, this.stubbornSpareBytes + Page.BYTES);
  }

  private tightenArena(): void {
    const { records } = this.store;
    const tightened = records.arena.discardEmptyPage() || records.compact(this.onMoved);
    this.stubbornSpareBytes = tightened ? 0 : records.arena.spareBytes;
  }

  private readonly onMoved = (item: Item, oldRef: number): void => {
    this.store.tier?.residents.onMoved(item, oldRef);
  };

  /** Returns true if there is more to do. */
  private mergeSegments(): boolean {
    const { records } = this.store;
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

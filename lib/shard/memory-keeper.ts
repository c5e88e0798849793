import type { Value } from "../memory/value";
import { ARENA_MAX_BYTES } from "../table/arena";
import { type Item, Layout, Ref } from "../table/item";
import type { Key } from "../table/key";
import type { Records } from "../table/records";
import { Slab } from "../table/size-classes";
import { Pressure, type TwoQueue } from "../table/two-queue";
import type { TieredStorage } from "../tiering/tiered-storage";
import { Step } from "./cold/demoter";
import type { KeyShedder } from "./cold/key-shedder";
import type { RamShare } from "./ram-share";
import type { Reaper } from "./reaper";
import type { ShardBudget } from "./shard-budget";
import type { ShardMode } from "./shard-mode";
import { TableCompactor } from "./table-compactor";

/** A limit that falls is followed by this much a turn, to keep each turn short. */
const SHRINK_STEP_BYTES = 64 * 1024;
/** But what large values in transit, or other shards, have taken is in use already, and is followed faster. */
const SQUEEZE_STEP_BYTES = 4 * 2 ** 20;

export interface KeeperParts {
  options: { evictions: boolean; shardCount: number };
  mode: ShardMode;
  budget: ShardBudget;
  records: Records;
  ram: RamShare;
  reaper: Reaper;
  tier: TieredStorage | undefined;
  policy: TwoQueue;
  /** Unless keys always stay in RAM. */
  shedder: KeyShedder | undefined;
}

/**
 * Keeps a shard within its share of RAM. Values give way before keys do: first cooled ones, then
 * warm ones, then writers wait. Then keys go cold. An item is evicted only when that could not
 * make room either.
 */
export class MemoryKeeper {
  private readonly compactor: TableCompactor;
  private publishedBlobBytes = 0;
  private publishedOversizedBytes = 0;

  constructor(private readonly parts: KeeperParts) {
    const { records, ram, tier } = parts;
    this.compactor = new TableCompactor(records, ram, (item, oldRef) =>
      tier?.entries.onRecordMoved(item, oldRef),
    );
  }

  /** True if RAM is full of values that the disk has yet to take, so that more must wait. */
  get isCongested(): boolean {
    const { tier, ram, shedder } = this.parts;
    if (tier === undefined || ram.roomBytes >= 0) return false;
    // An overrun tier drops values to make room, but that is no help with keys.
    if (tier.isOverrun && !this.areKeysOverLimit) return false;
    return tier.hasWritesComing || shedder?.demoter.isReading === true;
  }

  /** True if keys alone are over the limit until the disk takes some, so that no more may come back. */
  get isCongestedByKeys(): boolean {
    return this.isCongested && this.areKeysOverLimit;
  }

  /** Tells the budget what the items take, and follows the share that it then gives. */
  refreshLimit(): void {
    const { records, tier, budget, ram } = this.parts;
    // Room for a new oversized value is made at once, while that value is still the spared one.
    const hasNewOversized = records.oversizedBytes > this.publishedOversizedBytes;
    this.publishedBlobBytes = records.blobBytes;
    this.publishedOversizedBytes = records.oversizedBytes;
    budget.publishItems(records.blobBytes, records.oversizedBytes, tier?.hasWritesComing === true);
    budget.refresh();
    const { shareBytes } = this;
    const stepBytes = budget.isSqueezed ? SQUEEZE_STEP_BYTES : SHRINK_STEP_BYTES;
    ram.limitBytes =
      shareBytes >= ram.limitBytes || hasNewOversized
        ? shareBytes
        : Math.max(shareBytes, Math.min(ram.limitBytes, ram.usedBytes) - stepBytes);
  }

  /** How a new record, which has no slot yet, finds the memory that only evictions can free. */
  pressureFrom(item: Item): Pressure {
    const { options, records, tier, ram, reaper, shedder } = this.parts;
    if (!options.evictions || shedder?.canShed === true) return Pressure.NONE;
    const isLeaving = item.isTiered && tier?.canWrite === true;
    const roomBytes = this.keyRoomBytes + (isLeaving ? records.residentCost(item) : 0);
    if (roomBytes > ram.limitBytes / 32) return Pressure.NONE;
    return roomBytes >= 0 || reaper.reapForRoom() ? Pressure.NEARLY_FULL : Pressure.FULL;
  }

  /** Whether a value could be stored with nothing evicted. */
  hasRoomFor(key: Key, value: Value, old: Item | undefined): boolean {
    const { records, tier, options, reaper, shedder } = this.parts;
    this.easeSqueeze();
    const isLeaving = tier !== undefined && tier.canWrite && tier.takes(value.sizeBytes);
    const sharers = records.isOversized(value.sizeBytes) ? options.shardCount : 1;
    const newBytes = isLeaving ? 0 : value.sizeBytes / sharers;
    const growthBytes =
      old === undefined
        ? newBytes + Layout.KEY + key.sizeBytes
        : newBytes - (old.isResident ? old.valueBytes / sharers : 0);
    const overdraftBytes = shedder?.overdraftFor(growthBytes) ?? 0;
    // Reaping would move `old` in its bucket, so then it is left to the sweep.
    while (growthBytes > 0 && growthBytes > this.keyRoomBytes + overdraftBytes) {
      if (old !== undefined || !reaper.reapForRoom()) return false;
    }
    return true;
  }

  /** `sparedRef` is the item just stored, which is never evicted to make room for itself. */
  readonly makeRoom = (sparedRef: number): void => {
    const { records, mode, tier } = this.parts;
    if (records.blobBytes !== this.publishedBlobBytes) this.refreshLimit();
    else this.easeSqueeze();
    if (mode.allowsChanges) this.shedKeys(sparedRef);
    tier?.shedValues();
    if (this.compactor.isArenaTooLoose) this.compactor.tightenArena(1);
  };

  /** A slice of background work, after the tier's. Returns how long the next can wait. */
  work(): number {
    const { budget, mode, ram, tier, shedder } = this.parts;
    const { compactor } = this;
    const queuedCount = tier?.entries.queued.count;
    shedder?.endTurn();
    this.makeRoom(Ref.NONE);
    // The kernel must get the memory back as fast as the limit falls.
    if (budget.isSqueezed) compactor.tightenArena(SQUEEZE_STEP_BYTES / Slab.BYTES);
    budget.publishUse(ram.usedBytes, ram.limitBytes - this.keyRoomBytes);
    const hasMerges = mode.allowsChanges && compactor.mergeSegments();
    // A value that has just been queued would otherwise wait for a turn that nothing brings.
    if (hasMerges || tier?.entries.queued.count !== queuedCount) return 0;
    return ram.limitBytes > this.shareBytes || compactor.isArenaTooLoose ? 0 : Infinity;
  }

  /** Nothing is refused or evicted for memory in transit that this turn has already freed. */
  private easeSqueeze(): void {
    const { budget, ram } = this.parts;
    if (!budget.isSqueezed) return;
    budget.refresh();
    ram.limitBytes = Math.max(ram.limitBytes, this.shareBytes);
  }

  private get areKeysOverLimit(): boolean {
    return this.keyRoomBytes < -this.parts.ram.headroomBytes;
  }

  private get shareBytes(): number {
    return Math.min(this.parts.budget.limitBytes, ARENA_MAX_BYTES);
  }

  /** The room that there would be if every value that can leave RAM did. */
  private get keyRoomBytes(): number {
    const { tier, ram } = this.parts;
    if (tier === undefined) return ram.roomBytes;
    return ram.roomBytes + tier.sheddableBytes - ram.headroomBytes;
  }

  private shedKeys(sparedRef: number): void {
    const { options, records, shedder } = this.parts;
    if (!options.evictions && shedder === undefined) return;
    while (this.keyRoomBytes < 0 && this.shedOneKey(sparedRef)) {
      if (records.blobBytes !== this.publishedBlobBytes) this.refreshLimit();
    }
    shedder?.makeRoomForValues(sparedRef);
  }

  /** Returns false if no more can be done for now. */
  private shedOneKey(sparedRef: number): boolean {
    const { options, records, reaper, policy, shedder } = this.parts;
    if (reaper.reapForRoom()) return true;
    const step = shedder?.step(-this.keyRoomBytes, sparedRef) ?? Step.FAILED;
    if (step !== Step.FAILED) return step === Step.MADE;
    if (!options.evictions) return false;
    // The last item stays whatever it takes: emptying the table for it is all that can be done.
    if (records.count <= (sparedRef === Ref.NONE ? 0 : 1)) return shedder?.evictCold() === true;
    policy.evictOne(sparedRef);
    return true;
  }
}

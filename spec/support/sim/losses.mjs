import assert from "node:assert/strict";
import { Counter } from "../../../dist/base/stats.js";
import { TRANSIT_ALLOWANCE_BYTES } from "../../../dist/memory/memory-budget.js";

const CAUSES = [
  Counter.evictions_ram_full,
  Counter.evictions_index_full,
  Counter.evictions_flash_full,
  Counter.lost_read_error,
  Counter.lost_corrupt,
];

/** Regions that a log needs for itself: open, free, and being emptied. */
const LOG_SLACK_REGIONS = 5;

/** Watches a shard as its Observer. Each lost item must be counted once, for a cause that holds. */
export class Losses {
  count = 0;
  #counted = CAUSES.map(() => 0);
  #peakFlashBytes = 0;

  constructor(rig) {
    this.rig = rig;
  }

  onLookup() {}
  onFoundDead() {}
  onStore() {}
  onDelete() {}

  onEviction(key) {
    const { counters, model } = this.rig;
    const index = CAUSES.findIndex((cause, at) => counters[cause] !== this.#counted[at]);
    assert(index >= 0, "an item was lost and no counter says so");
    this.#counted[index]++;
    this.count++;
    const cause = CAUSES[index];
    if (!this.#holds(cause)) assert.fail(`${key} was lost to ${Counter[cause]} without need`);
    model.lose(key.toString());
  }

  /** A region is chosen for eviction some time before its items go, so the peak is what counts. */
  noteFlashUse() {
    const { tier } = this.rig.store;
    if (tier === undefined) return;
    const bytes = tier.allocator.liveBytes + tier.residents.queued.costBytes;
    this.#peakFlashBytes = tier.reclaimer.isBusy ? Math.max(this.#peakFlashBytes, bytes) : bytes;
  }

  /** A store may be refused only with evictions off, and no room for what it would leave. */
  checkRefusal(request, entry) {
    const bytes = (request.value?.length ?? 0) + (entry?.value.length ?? 0);
    if (!this.rig.config.evictions && this.#fillsRam(bytes)) return;
    assert.fail(`${request}: refused for memory without need`);
  }

  /** Whether what cannot leave RAM, and this much more, takes most of it. */
  #fillsRam(extraBytes) {
    const { keeper, tier, records } = this.rig.store;
    const inTransitBytes = records.heap.totalBytes - records.blobBytes;
    let stuckBytes = keeper.usedBytes + records.oversizedBytes + extraBytes;
    stuckBytes += Math.max(0, inTransitBytes - TRANSIT_ALLOWANCE_BYTES);
    if (tier !== undefined) {
      const { cooled, warm, kept, leavingBytes } = tier.residents;
      stuckBytes -= cooled.costBytes + warm.costBytes;
      if (!this.#mayBeUnwritable) stuckBytes -= leavingBytes + kept.costBytes;
    }
    return stuckBytes > 0.85 * this.rig.budget.totalBytes;
  }

  get #mayBeUnwritable() {
    const { config, disk } = this.rig;
    return disk.hasRefusedWrite || disk.hasHung || (!config.evictions && this.#isFlashFull);
  }

  get #isFlashFull() {
    this.noteFlashUse();
    const { allocator } = this.rig.store.tier;
    const regions = allocator.regions.maxCount - LOG_SLACK_REGIONS;
    return this.#peakFlashBytes >= (regions * allocator.geometry.regionBytes) / 2;
  }

  #holds(cause) {
    const { config, disk } = this.rig;
    if (cause === Counter.lost_corrupt) return disk.isReportingBadRead;
    if (cause === Counter.lost_read_error) return disk.isReportingBadRead || disk.hasHung;
    if (!config.evictions) return false;
    if (cause === Counter.evictions_flash_full) return this.#mayBeUnwritable || this.#isFlashFull;
    return this.#fillsRam(0);
  }
}

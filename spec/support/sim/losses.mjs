import assert from "node:assert/strict";
import { Counter } from "../../../dist/base/stats.js";
import { TRANSIT_ALLOWANCE_BYTES } from "../../../dist/memory/shares.js";
import { Op } from "../../../dist/shard/command.js";
import { Item, Mark } from "../../../dist/table/item.js";
import { Key } from "../../../dist/table/key.js";
import { State, stateOf } from "../../../dist/tiering/entry-state.js";
import { isLookup } from "./cold-watch.mjs";
import { fact, figure } from "./figures.mjs";

const UNWRITTEN_CAUSES = [
  Counter.evictions_not_admitted,
  Counter.evictions_write_budget,
  Counter.evictions_write_wait,
];
export const CAUSES = [
  Counter.evictions_ram_full,
  Counter.evictions_index_full,
  Counter.evictions_flash_full,
  ...UNWRITTEN_CAUSES,
  Counter.lost_read_error,
  Counter.lost_corrupt,
];

/** Regions that a log of one stream needs for itself: open, free, and being emptied. */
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
    if (!this.#holds(cause, key)) assert.fail(`${key} was lost to ${Counter[cause]} without need`);
    model.lose(key.toString());
  }

  /** `name` is undefined if the item had expired, which its entry was too rough to show. */
  onColdLoss(name, cause, indexBytes) {
    const { config, disk, model, unanswered } = this.rig;
    this.#counted[CAUSES.indexOf(cause)]++;
    this.count++;
    // With no answer, a change to any key that has its tag must take it for its own.
    const isChanging = disk.hasHung && ![...unanswered.values()].every(isLookup);
    const holds = {
      [Counter.lost_corrupt]: () => disk.isReportingBadRead,
      [Counter.lost_read_error]: () => disk.isReportingBadRead || isChanging,
      [Counter.evictions_index_full]: () =>
        config.evictions && (this.#fillsIndex(indexBytes) || this.#fillsRam(0)),
    };
    if (!holds[cause]()) assert.fail(`${name}, cold, was lost to ${Counter[cause]} without need`);
    if (name !== undefined) model.lose(name);
  }

  /** A region is chosen for eviction some time before its items go, so the peak is what counts. */
  noteFlashUse() {
    const { tier } = this.rig.store;
    if (tier === undefined) return;
    const bytes = figure(tier.log.allocator.liveBytes + tier.entries.queued.costBytes, "flash use");
    this.#peakFlashBytes = fact(tier.reclaimer.isBusy, "isBusy")
      ? Math.max(this.#peakFlashBytes, bytes)
      : bytes;
  }

  /** A store may be refused only with evictions off, and no room for what it would leave. */
  checkRefusal(request, entry) {
    const bytes = (request.value?.length ?? 0) + (entry?.value.length ?? 0);
    if (!this.rig.config.evictions && this.#fillsRam(bytes)) return;
    assert.fail(`${request}: refused for memory without need`);
  }

  /** Whether what cannot leave RAM, and this much more, takes most of it. */
  #fillsRam(extraBytes) {
    const { ram, tier, records } = this.rig.store;
    const inTransitBytes = records.heap.totalBytes - records.blobBytes;
    let stuckBytes = ram.usedBytes + records.oversizedBytes + extraBytes;
    stuckBytes += Math.max(0, inTransitBytes - TRANSIT_ALLOWANCE_BYTES);
    if (tier !== undefined) {
      const { cooled, warm, kept, unwrittenBytes } = tier.entries;
      stuckBytes -= cooled.costBytes + warm.costBytes;
      if (!this.#mayBeUnwritable) stuckBytes -= unwrittenBytes + kept.costBytes;
    }
    return figure(stuckBytes, "what cannot leave RAM") > 0.85 * this.rig.budget.totalBytes;
  }

  /** The cold index's share is 7/8 of what keys may have. A disk that stays dead leaves it none. */
  #fillsIndex(indexBytes) {
    const { ram, tier } = this.rig.store;
    const keyBytes = ram.limitBytes - ram.headroomBytes - tier.log.ramBytes - ram.admissionBytes;
    const excessBytes = figure(indexBytes - 0.85 * keyBytes, "the cold index's excess");
    return excessBytes > 0 || fact(tier.log.isFailing, "isFailing");
  }

  get #mayBeUnwritable() {
    const { config, disk } = this.rig;
    return disk.hasRefusedWrite || disk.hasHung || (!config.evictions && this.#isFlashFull);
  }

  get #isFlashFull() {
    this.noteFlashUse();
    const { allocator } = this.rig.store.tier.log;
    const streams = new Set(allocator.streams.map(({ index }) => allocator.streamAt(index)));
    const regions = allocator.regions.maxCount - LOG_SLACK_REGIONS - (streams.size - 1);
    return this.#peakFlashBytes >= (regions * allocator.geometry.regionBytes) / 2;
  }

  #isBeingModified(name) {
    return [...this.rig.unanswered.values()].some(({ key, op }) => key === name && op >= Op.APPEND);
  }

  #itemOf({ block, at, sizeBytes }) {
    const [key, item] = [new Key(), new Item()];
    key.set(block, at, sizeBytes);
    this.rig.hasher.hash(key);
    assert(this.rig.store.records.table.find(key, item), "a lost item had left the table already");
    return item;
  }

  /** A value that was never written is dropped only for its RAM, and only as the settings allow. */
  #holdsForUnwritten(cause, item) {
    const { config, store, disk } = this.rig;
    const { ram, tier } = store;
    if (!/^(KEPT|QUEUED)/.test(State[stateOf(item)])) return false;
    if (figure(ram.roomBytes, "the room in RAM") >= ram.headroomBytes) return false;
    if (cause === Counter.evictions_not_admitted) {
      const hasEvicted = figure(this.rig.counters[Counter.tiered_regions_evicted], "evictions") > 0;
      const isFull = tier.log.allocator.freeCount <= 2 + tier.log.allocator.regions.count / 32;
      return config.admission && hasEvicted && isFull && !item.has(Mark.FETCHED);
    }
    if (cause === Counter.evictions_write_budget) return !tier.stasher.budget.allows(false);
    // A wait is counted at the end of a turn, which may be after the drops that it has led to.
    const { waits } = this.rig.shard;
    const uncountedMs = fact(waits.isHolding, "isHolding")
      ? this.rig.clock.nowMs - waits.notedAtMs
      : 0;
    const hasWaited =
      this.rig.counters[Counter.tiered_throttled_us] > 0 || config.maxWriteWaitMs < 2 + uncountedMs;
    const isBehind =
      disk.pending.length > 0 ||
      !tier.log.writer.isIdle ||
      tier.log.allocator.freeCount < tier.stasher.wantedRegions;
    return config.maxWriteWaitMs !== Infinity && hasWaited && isBehind && ram.roomBytes < 0;
  }

  #holds(cause, key) {
    const { config, disk } = this.rig;
    if (cause === Counter.lost_corrupt) return disk.isReportingBadRead;
    if (cause === Counter.lost_read_error) {
      // A silent disk costs a key only if a command was waiting to change its value.
      return disk.isReportingBadRead || (disk.hasHung && this.#isBeingModified(key.toString()));
    }
    if (!config.evictions) return false;
    if (cause === Counter.evictions_flash_full) {
      const isInRam = fact(this.#itemOf(key).isResident, "isResident");
      return !isInRam && (this.#mayBeUnwritable || this.#isFlashFull);
    }
    if (UNWRITTEN_CAUSES.includes(cause)) return this.#holdsForUnwritten(cause, this.#itemOf(key));
    return this.#fillsRam(0);
  }
}

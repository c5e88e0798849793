import { Counter } from "../../base/stats";
import { Extent, type ExternalAllocator } from "../../flash/external-allocator";
import {
  FlashRecord,
  RecordFormat,
  type RecordTraits,
  flashRecordBytes,
  writeFields,
} from "../../flash/flash-record";
import { roundUp } from "../../flash/geometry";
import { Region, RegionState } from "../../flash/regions";
import { type Block, copy } from "../../io/block";
import type { BufferSource, Clock, Disk } from "../../io/interfaces";
import { ValueLimit } from "../../memory/value";
import type { Key } from "../../table/key";
import { RegionField, regionsInUse, writeRegionEntry } from "../region-entry";
import {
  FlushSlot,
  type Flushes,
  Slot,
  placeOf,
  sealSlot,
  slotBytesOf,
  slotOffsetOf,
} from "./catalog-format";
import { countWear } from "./crash-wear";
import { forEachRegionOfSpan } from "./span-regions";

const WRITES_MAX = 8;
/** A region that fills within this time has its slot written once, with its list. */
const DELAY_MS = 50;
/** Beyond this many, as when the catalog's disk is slow, a region goes without its list. */
const LISTS_MAX = 32;
/** How many slots have their disk reserved at a time. */
const RESERVED_SLOTS = 256;
/** A list that fills its slot this much faster than the records fill the region is given up early. */
const LIST_HEAD_START = 1 / 8;

/** The list of a region that is being filled. It has no block once it has outgrown its slot. */
interface Draft {
  readonly version: number;
  block: Block | undefined;
  endBytes: number;
}

export interface CatalogEnvironment {
  disk: Pick<Disk, "write" | "allocate">;
  clock: Clock;
  pool: BufferSource;
  counters: Float64Array;
}

/**
 * Keeps a shard's catalog. A slot is written soon after its region gets its first record or a span links it
 * to another, and again with the list when it is full. No exact recovery depends on a slot, so
 * nothing waits for these writes, and one that fails costs only a read of the region.
 */
export class CatalogWriter {
  private readonly drafts = new Map<number, Draft>();
  /** Regions whose slots are to be written without a list, in order. */
  private readonly due = new Set<number>();
  /** Places that have a write in flight. A second could land first. */
  private readonly writing = new Set<number>();
  private dueAtMs = Infinity;
  /** The slots before this place have had their disk reserved, or need none. */
  private reservedPlaces = 0;
  private isFlushDue = false;
  private flushedAtMs: number;
  private flushAtSeconds = Infinity;
  private lastStampMs: number;
  private readonly slotBytes: number;

  constructor(
    private readonly fd: number,
    { lastAtMs, nextAtSeconds }: Flushes,
    private readonly allocator: ExternalAllocator,
    private readonly environment: CatalogEnvironment,
  ) {
    const { nowMs } = environment.clock;
    this.slotBytes = slotBytesOf(allocator.geometry);
    // A delayed flush may have come due between two runs.
    this.flushedAtMs = this.lastStampMs = 1000 * nextAtSeconds <= nowMs ? nowMs : lastAtMs;
  }

  /** For a new catalog, on flash that an earlier run has written. */
  addRegionsInUse(): void {
    const { regions } = this.allocator;
    for (const region of regionsInUse(regions)) {
      if (!this.drafts.has(region)) this.due.add(region);
    }
  }

  /** For one that an earlier run has written. Its slot is due at once, with those of its last span. */
  addRegion(region: number): void {
    const { allocator } = this;
    const { continuation, spanExtent } = allocator.regions;
    let next = region;
    do {
      this.due.add(next);
      next = continuation[next];
    } while (next !== Region.NONE && allocator.regionOf(spanExtent[next]) === region);
    this.dueAtMs = 0;
  }

  addRecord(extent: number, key: Key, valueBytes: number, traits: RecordTraits): void {
    const { allocator } = this;
    const region = allocator.regionOf(extent);
    const draft = this.draftOf(region);
    if (valueBytes > ValueLimit.INLINE_MAX_BYTES) {
      const recordBytes = flashRecordBytes(key.sizeBytes, valueBytes, traits.clientFlags !== 0);
      forEachRegionOfSpan(allocator, extent, recordBytes, this.markDue);
    }
    const { block, endBytes } = draft;
    if (block === undefined) return;
    const headAt = endBytes + Slot.OFFSET_BYTES;
    const { regionBytes } = allocator.geometry;
    const offsetBytes = extent - region * regionBytes;
    const share = Math.min(1, LIST_HEAD_START + offsetBytes / regionBytes);
    if (headAt + FlashRecord.HEAD_MAX_BYTES > share * this.slotBytes) return this.dropList(draft);
    block.view.setUint32(endBytes, offsetBytes, true);
    draft.endBytes = headAt + writeFields(block, headAt, key, valueBytes, traits);
  }

  /** No region that has a record so far may be written further. */
  onFlushed(): void {
    for (const draft of this.drafts.values()) this.dropList(draft);
    this.drafts.clear();
    this.due.clear();
    this.flushedAtMs = this.nextStampMs();
    this.setDelayedFlush(Infinity);
  }

  setDelayedFlush(atSeconds: number): void {
    this.flushAtSeconds = atSeconds;
    this.isFlushDue = true;
  }

  /** Starts the writes that are due. Returns how long the rest can wait, unless a write ends first. */
  work(isUrgent: boolean): number {
    const { due } = this;
    const { nowMs } = this.environment.clock;
    if (this.isFlushDue && this.mayWrite(FlushSlot.PLACE)) this.writeFlush();
    if (this.drafts.size > 0) this.drafts.forEach(this.finishIfFull);
    if (due.size === 0) return (this.dueAtMs = Infinity);
    this.dueAtMs = Math.min(this.dueAtMs, nowMs + (isUrgent ? 0 : DELAY_MS));
    if (nowMs < this.dueAtMs) return this.dueAtMs - nowMs;
    for (const region of due) {
      if (this.writing.size >= WRITES_MAX) break;
      if (this.mayWrite(placeOf(this.allocator, region))) this.writeRegion(region, undefined);
    }
    if (due.size === 0) this.dueAtMs = Infinity;
    return Infinity;
  }

  private readonly markDue = (region: number): void => {
    this.due.add(region);
  };

  private draftOf(region: number): Draft {
    const version = this.allocator.regions.version[region];
    const old = this.drafts.get(region);
    if (old?.version === version) return old;
    if (old !== undefined) this.dropList(old);
    const { pool } = this.environment;
    const block = this.drafts.size < LISTS_MAX ? pool.take(this.slotBytes) : undefined;
    const draft = { version, block, endBytes: Slot.LIST };
    this.drafts.set(region, draft);
    this.due.add(region);
    return draft;
  }

  private dropList(draft: Draft): void {
    if (draft.block !== undefined) this.environment.pool.give(draft.block);
    draft.block = undefined;
  }

  private readonly finishIfFull = (draft: Draft, region: number): void => {
    const { state, pins, version } = this.allocator.regions;
    const regionState: RegionState = state[region];
    const isFilling = regionState === RegionState.OPEN || pins[region] > 0;
    const isCurrent = version[region] === draft.version;
    if (isCurrent && isFilling) return;
    if (isCurrent && regionState === RegionState.SEALED && draft.block !== undefined) {
      if (!this.mayWrite(placeOf(this.allocator, region))) return;
      this.writeRegion(region, draft);
    }
    this.dropList(draft);
    this.drafts.delete(region);
  };

  private mayWrite(place: number): boolean {
    return this.writing.size < WRITES_MAX && !this.writing.has(place);
  }

  private writeRegion(region: number, draft: Draft | undefined): void {
    const { allocator } = this;
    const { regions } = allocator;
    this.due.delete(region);
    // Without the notes, a BARE record could not be given its traits.
    const format: RecordFormat = regions.format[region];
    if (format === RecordFormat.BARE) return;
    const place = placeOf(allocator, region);
    const listBytes = draft === undefined ? 0 : draft.endBytes - Slot.LIST;
    if (draft !== undefined) this.reserveAfter(place);
    this.write(place, listBytes, (slot) => {
      const { view } = slot;
      const next = regions.continuation[region];
      const spanExtent = regions.spanExtent[region];
      writeRegionEntry(view, Slot.ENTRY, regions, region);
      view.setUint32(Slot.ENTRY + RegionField.NUMBER, place, true);
      if (next !== Region.NONE) {
        view.setInt32(Slot.ENTRY + RegionField.CONTINUATION, placeOf(allocator, next), true);
      }
      if (spanExtent !== Extent.NONE) {
        const first = allocator.regionOf(spanExtent);
        const shiftBytes = (placeOf(allocator, first) - first) * allocator.geometry.regionBytes;
        view.setFloat64(Slot.ENTRY + RegionField.SPAN_EXTENT, spanExtent + shiftBytes, true);
      }
      if (draft?.block !== undefined) copy(slot, Slot.LIST, draft.block, Slot.LIST, listBytes);
    });
  }

  /**
   * A write that must find blocks for itself is handed to a kernel thread, at several times the cost.
   * Flash is first used in order, so the slots after one with a list are likely to get lists too.
   */
  private reserveAfter(place: number): void {
    const { geometry, regions } = this.allocator;
    if (place + 1 < this.reservedPlaces) return;
    const count = Math.min(RESERVED_SLOTS, regions.maxCount - place - 1);
    this.reservedPlaces = place + 1 + RESERVED_SLOTS;
    if (count <= 0) return;
    const offsetBytes = slotOffsetOf(place + 1, geometry);
    const done = { onDiskDone: () => undefined };
    this.environment.disk.allocate(this.fd, offsetBytes, count * this.slotBytes, done);
  }

  private writeFlush(): void {
    this.isFlushDue = false;
    this.write(FlushSlot.PLACE, 0, ({ view }) => {
      view.setFloat64(FlushSlot.FLUSHED_AT_MS, this.flushedAtMs, true);
      view.setFloat64(FlushSlot.FLUSH_AT_SECONDS, this.flushAtSeconds, true);
    });
  }

  private write(place: number, listBytes: number, fill: (slot: Block) => void): void {
    const { disk, pool, counters } = this.environment;
    const { geometry } = this.allocator;
    const bytes = roundUp(Slot.LIST + listBytes, Slot.PAGE_BYTES);
    const slot = pool.take(bytes);
    slot.bytes.fill(0, 0, bytes);
    slot.view.setFloat64(Slot.WRITTEN_AT_MS, this.nextStampMs(), true);
    slot.view.setUint32(Slot.LIST_BYTES, listBytes, true);
    fill(slot);
    sealSlot(slot, place);
    this.writing.add(place);
    disk.write(this.fd, slotOffsetOf(place, geometry), slot.address, bytes, {
      onDiskDone: (result) => {
        this.writing.delete(place);
        pool.give(slot);
        if (result === bytes) countWear(counters, bytes);
        else counters[Counter.crash_write_errors]++;
      },
    });
  }

  private nextStampMs(): number {
    return (this.lastStampMs = Math.max(this.lastStampMs + 0.001, this.environment.clock.nowMs));
  }
}

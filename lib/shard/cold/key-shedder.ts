import type { Clock } from "../../io/interfaces";
import type { Item } from "../../table/item";
import type { RamShare } from "../ram-share";
import { ColdEvictor } from "./cold-evictor";
import { Demoter, type DemoterParts, Step } from "./demoter";

/** After a search has found nothing that can go cold, the next waits this long. */
const REST_MS = 2;
/** Until a disk has failed for this long, new values are evicted rather than the cold keys on it. */
const DEAD_AFTER_MS = 60_000;
/** Bounds the work of one turn, and how long values can draw on reads that are past. */
const CREDIT_MAX_BYTES = 64 * 1024;
/** Values take no RAM from keys once this share of the table's items is all that they could take. */
const STUB_SHARE_MIN = 1 / 8;

export interface ShedderParts extends DemoterParts {
  options: { evictions: boolean };
  ram: RamShare;
  clock: Clock;
}

/**
 * Decides when keys give up their RAM. They do when they would otherwise be evicted. Once some are
 * cold, they also do for values that are read, so that RAM follows use: each value that a get has
 * to fetch earns values its size, and each write that has to read a cold record takes as much back.
 */
export class KeyShedder {
  readonly demoter: Demoter;
  private readonly evictor: ColdEvictor;
  private restsUntilMs = 0;
  private failingSinceMs = Infinity;
  /** Set for the rest of a turn, so that not each of its commands searches in vain. */
  private isWaiting = false;
  private creditBytes = 0;

  constructor(private readonly parts: ShedderParts) {
    this.demoter = new Demoter(parts);
    this.evictor = new ColdEvictor(parts.cold, parts.tier.log.allocator);
  }

  /** False while the table's own policy has to evict for room. */
  get canShed(): boolean {
    return this.hasDisk ? !this.isResting : this.parts.cold.index.count > 0;
  }

  /** A dead disk leaves cold keys no share, or they would keep a working RAM cache out for ever. */
  get isIndexFull(): boolean {
    const { cold, ram } = this.parts;
    return cold.index.sizeBytes >= (this.hasDisk ? ram.coldIndexMaxBytes : 0);
  }

  /** How far past their room keys may grow, with evictions off, since some will then go cold. */
  overdraftFor(growthBytes: number): number {
    if (!this.canShed || this.isIndexFull) return 0;
    const { headroomBytes } = this.parts.ram;
    // While it waits for the disk, writers are held before they can take much more.
    return this.demoter.comingBytes > 0 && growthBytes < headroomBytes ? Infinity : headroomBytes;
  }

  noteFetch(valueBytes: number): void {
    if (this.parts.cold.index.count === 0) return;
    this.creditBytes = Math.min(CREDIT_MAX_BYTES, this.creditBytes + valueBytes);
  }

  noteColdWrite(recordBytes: number): void {
    this.creditBytes = Math.max(-CREDIT_MAX_BYTES, this.creditBytes - recordBytes);
  }

  /** A step towards freeing `shortBytes` of what keys take. */
  step(shortBytes: number, sparedRef: number): Step {
    const { demoter } = this;
    if (this.isIndexFull && this.evictIfAllowed()) return Step.MADE;
    if (demoter.collect()) return Step.MADE;
    if (demoter.comingBytes >= shortBytes) return Step.MUST_WAIT;
    if (this.isResting || !this.hasDisk) return Step.FAILED;
    if (this.isWaiting) return Step.MUST_WAIT;
    const step = demoter.step(sparedRef, true);
    if (step === Step.FAILED) this.restsUntilMs = this.parts.clock.nowMs + REST_MS;
    this.isWaiting = step === Step.MUST_WAIT;
    return step;
  }

  /** Returns false if no cold item can go. */
  evictCold(): boolean {
    return this.evictor.evictOne(this.parts.reaper.nowSeconds);
  }

  /** The eviction policy has chosen this item. Returns true if it has gone cold instead. */
  rescue(victim: Item): boolean {
    return !this.isIndexFull && this.parts.cold.demote(victim);
  }

  /** Spends what reads have earned. */
  makeRoomForValues(sparedRef: number): void {
    const { demoter } = this;
    const { ram } = this.parts;
    while (demoter.collect());
    while (this.creditBytes > 0 && ram.roomBytes < ram.headroomBytes) {
      const usedBytes = ram.usedBytes - demoter.comingBytes;
      // A full cache is the usual kind, so values must get their RAM in one too.
      const mayGo = this.hasStubsToSpare && (!this.isIndexFull || this.evictIfAllowed());
      if (!mayGo || demoter.step(sparedRef, false) !== Step.MADE) this.creditBytes = 0;
      else this.creditBytes -= Math.max(1, usedBytes - (ram.usedBytes - demoter.comingBytes));
    }
  }

  /** Before the turn's last try at making room, by when its reads and writes have been heard of. */
  endTurn(): void {
    const { cold, tier, clock } = this.parts;
    this.isWaiting = false;
    this.failingSinceMs = tier.log.isFailing
      ? Math.min(this.failingSinceMs, clock.nowMs)
      : Infinity;
    cold.closeIfEmpty();
  }

  private evictIfAllowed(): boolean {
    return this.parts.options.evictions && this.evictCold();
  }

  private get isResting(): boolean {
    return this.parts.clock.nowMs < this.restsUntilMs;
  }

  private get hasDisk(): boolean {
    return this.parts.clock.nowMs < this.failingSinceMs + DEAD_AFTER_MS;
  }

  private get hasStubsToSpare(): boolean {
    const { records, tier } = this.parts;
    return records.count - tier.entries.residentCount > STUB_SHARE_MIN * records.count;
  }
}

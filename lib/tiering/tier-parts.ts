import type { Counter } from "../base/stats";
import type { FlashLog } from "../flash/flash-log";
import type { Clock } from "../io/interfaces";
import type { BufferPool } from "../memory/buffer-pool";
import type { Item } from "../table/item";
import type { Records } from "../table/records";
import type { ColdOwners } from "./cold-owners";
import type { Entries } from "./entries";

/** A smaller value takes about as much RAM as what would stand for it. */
export const MIN_FLASH_VALUE_BYTES = 64;

export const WRITE_POLICIES = ["auto", "eager", "lazy"] as const;

/** The settings that the `extstore` command changes while the server runs. */
export interface TierTuning {
  minValueBytes: number;
  /** True if the user gave that minimum. Otherwise it gives way when keys fill RAM. */
  isMinValueFixed: boolean;
  /** If set, it replaces the write policy: a value is written once it has been idle for this long. */
  itemAgeSeconds: number | undefined;
  /** Values with less time than this to live share regions. */
  lowTtlSeconds: number;
}

export interface WriteSettings extends TierTuning {
  writePolicy: (typeof WRITE_POLICIES)[number];
  /** Whether a full flash may refuse values that are unlikely to be read. */
  admission: boolean;
  /** For all shards together, or Infinity. */
  writeBudgetBytesPerSecond: number;
  /** How long a writer waits for the disk before values are dropped instead, or Infinity. */
  maxWriteWaitMs: number;
}

export interface TierPolicy extends WriteSettings {
  /** Warm values are cooled while less than this share of RAM is free or cooled. */
  offloadThreshold: number;
  /** Below this share, reads no longer bring values back into RAM. */
  uploadThreshold: number;
  /** A loose log is defragmented while less than this share of the flash is free. */
  defragThreshold: number;
  /** If false, a value leaves RAM as soon as it is written. */
  cooling: boolean;
  evictions: boolean;
}

/** The shard's RAM, as the tier needs to know it. */
export interface RamFigures {
  readonly limitBytes: number;
  /** What is not in use. It is negative while the disk is behind. */
  readonly roomBytes: number;
  /** What keys leave alone, so that values can pass through on their way to flash. */
  readonly headroomBytes: number;
  /** What the offload and upload thresholds are shares of: the limit, or what keys leave of it. */
  readonly thresholdBaseBytes: number;
  /** What the tier's memory of keys takes. The tier sets it, and it counts as in use. */
  admissionBytes: number;
}

/** How the tier gets rid of an item. Each call ends in a REMOVE move, and needs the item's slot. */
export interface ItemRemover {
  /** False while the table must not change. */
  readonly mayRemove: boolean;
  /** Removes an item that nobody asked to remove, and counts why. */
  lose(item: Item, cause: Counter): void;
  /** Removes an item if it has expired or was flushed. */
  removeIfDead(item: Item): boolean;
}

/** What the tier is built on. None of these knows of the tier. */
export interface TierParts {
  policy: TierPolicy;
  log: FlashLog;
  records: Records;
  entries: Entries;
  ram: RamFigures;
  remover: ItemRemover;
  /** Unless keys always stay in RAM. */
  cold: ColdOwners | undefined;
  pool: BufferPool;
  clock: Clock;
  counters: Float64Array;
  shardCount: number;
}

/** An oversized value takes every shard's RAM, so it is never cached there beside its record. */
export function mayCool(policy: TierPolicy, records: Records, item: Item): boolean {
  return policy.cooling && !records.isOversized(item.valueBytes);
}

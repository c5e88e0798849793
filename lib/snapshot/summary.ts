import type { FlashGeometry } from "../flash/geometry";

/** The last frame of a saved file, as JSON. */
export interface Summary {
  /** The version of dashcached that wrote it. */
  writer: string;
  /** The moment that it shows, in Unix time. */
  savedAtMs: number;
  /** The same moment, as the machine that wrote it counts from its boot. */
  boot?: BootMoment;
  shards: ShardSummary[];
  /** Only in a state. */
  hashSeed?: [number, number];
  /** Only in a state: each shard's flash files, as they were left. */
  flashFiles?: FlashIdentity[][];
}

export interface BootMoment {
  id: string;
  monotonicMs: number;
}

export interface ShardSummary {
  items: number;
  valueBytes: number;
  /** The items that have an extent in place of a value. */
  stubs: number;
  /** In a snapshot, the values from flash: one for each stub, and a few that no stub wants. */
  values: number;
  /** No token that the shard has made is higher. */
  lastCas: number;
  /** A delayed flush_all, in Unix seconds. */
  flushAtSeconds?: number;
  /** Only in a state: the RAM that the shard takes once it is loaded. */
  ramBytes?: number;
  /** Only in a state: what the buckets of its items are good for. */
  tableLayout?: number;
  /** Only in a state with flash. */
  geometry?: FlashGeometry;
  /** Only in a state with cold keys. They count among the items and the stubs too. */
  cold?: ColdSummary;
}

export interface ColdSummary {
  items: number;
  bucketCount: number;
  tagBits: number;
  /** Its part of the shard's `ramBytes`. */
  ramBytes: number;
}

export interface FlashIdentity {
  path: string;
  fileId: string;
  runId: string;
  /** Only in the record of a run, which is written just before its files take this id. */
  nextRunId?: string;
  sizeBytes: number;
}

export function totalOf(
  shards: readonly ShardSummary[],
  field: "items" | "valueBytes" | "stubs",
): number {
  return shards.reduce((sum, shard) => sum + shard[field], 0);
}

/** Infinity if none was pending. */
export function pendingFlushOf({ shards }: Summary): number {
  return Math.min(...shards.map(({ flushAtSeconds }) => flushAtSeconds ?? Infinity));
}

/** More tokens than a server makes in a millisecond. */
const TOKENS_PER_MS = 2 ** 13;
/** A year of those. Tokens must stay below 2^53, however old a file is. */
const TOKEN_LEAP_MAX = 2 ** 48;

interface Tokens {
  savedAtMs: number;
  shards: readonly Pick<ShardSummary, "lastCas">[];
}

/** For a server that went on making tokens after that moment, which clients may still have. */
export function casFloorAfter(tokens: Tokens, nowSeconds: number): number {
  const elapsedMs = Math.max(0, nowSeconds * 1000 - tokens.savedAtMs) + 1000;
  return lastCasOf(tokens) + Math.min(TOKEN_LEAP_MAX, Math.ceil(elapsedMs) * TOKENS_PER_MS);
}

/** No token that the server had made is higher. */
export function lastCasOf({ shards }: Tokens): number {
  return Math.max(0, ...shards.map((shard) => shard.lastCas));
}

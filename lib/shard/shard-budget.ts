import type { Value } from "../memory/value";

/** All that a shard, its flash tier included, needs of whoever divides the server's memory. */
export interface ShardBudget {
  /** The shard's share of RAM, as of the last `refresh`. */
  readonly limitBytes: number;
  /** True if memory that is already in use elsewhere has cut the share, so it must be met quickly. */
  readonly isSqueezed: boolean;
  /** A value above this size is charged to all shards. It is read once, at the start. */
  readonly oversizedAboveBytes: number;
  refresh(): void;
  /** The blobs that items own, the oversized among them, and whether those are bound for flash. */
  publishItems(blobBytes: number, oversizedBytes: number, areLeaving: boolean): void;
  /** The room that the shard would have if every value that can leave RAM did. */
  publishKeyRoom(roomBytes: number): void;
  /** Whether a large value may be read from flash now. A refused read asks again each turn. */
  admitsLargeRead(sizeBytes: number): boolean;
  /** Keeps the blob of a command that has to wait, until `releaseWaiting`. */
  retainWaiting(value: Value): void;
  releaseWaiting(value: Value): void;
}

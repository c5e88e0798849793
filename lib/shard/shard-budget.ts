/** All that a shard needs of whoever divides the server's memory. */
export interface ShardBudget {
  /** What all the shards have between them. */
  readonly totalBytes: number;
  /** The shard's share of RAM, as of the last `refresh`. */
  readonly limitBytes: number;
  /** True if memory that is already in use elsewhere has cut the share, so it must be met quickly. */
  readonly isSqueezed: boolean;
  /** A value above this size is charged to all shards. It is read once, at the start. */
  readonly oversizedAboveBytes: number;
  refresh(): void;
  /** The blobs that items own, the oversized among them, and whether those are bound for flash. */
  publishItems(blobBytes: number, oversizedBytes: number, areLeaving: boolean): void;
  /** All that its items take, and the part of that which cannot leave RAM without a loss. */
  publishUse(usedBytes: number, keptBytes: number): void;
}

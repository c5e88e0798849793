/** What dumps say about an item. */
export interface ItemSummary {
  /** One character per byte. */
  key: string;
  /** The key came in base64. */
  isBinaryKey: boolean;
  /** Unix seconds; 0 is never. */
  expiresAt: number;
  accessedAt: number;
  cas: bigint;
  fetched: boolean;
  clientFlags: number;
  valueBytes: number;
  /** Where the value is on flash, if it is only there. */
  flash: { region: number; offsetBytes: number } | undefined;
}

/** How far a listing of a shard's items has come. Only the shard reads it. */
export interface ListCursor {
  /** In the walk of the table. */
  hash: number;
  /** In the scan of flash, which follows. */
  extent: number;
  /** That of the newest region to be scanned, or 0 if none is. */
  lastVersion: number;
  beganAtMs: number;
}

export interface ItemBatch {
  items: ItemSummary[];
  /** Undefined after the last batch. */
  cursor: ListCursor | undefined;
}

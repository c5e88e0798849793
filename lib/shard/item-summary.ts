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

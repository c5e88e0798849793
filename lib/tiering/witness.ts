import type { Item } from "../table/item";

/**
 * With the log's witness, hears of all that decides what a record on flash is worth after a crash. Each call comes within
 * the step that makes the change, so before any client can learn of it.
 */
export interface Witness {
  /** The record at the item's extent has been written, and is the item's from now on. */
  onWritten(item: Item): void;
  /** An item on flash has been given another token, expiry or marks. */
  onAmended(item: Item): void;
  /** A record's key has gone to the cold index, or has come back. */
  onKeyMoved(extent: number): void;
  onCasMade(cas: number): void;
  /** In Unix seconds. It replaces any other. */
  onFlushDelayed(atSeconds: number): void;
  /** Every item is gone, and so is any delayed flush. */
  onFlushed(): void;
}

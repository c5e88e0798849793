import type { Key } from "../../table/key";
import type { ModelItems } from "./model-items";

/** A rule for which items stay, played out on items that have no keys and no values. */
export interface Model {
  readonly items: ModelItems;
  /** A client asked for a key that it does not have. */
  noteMiss(key: Key): void;
  noteHit(slot: number): void;
  noteOverwrite(slot: number): void;
  /** `isCrowded` is true if it is full, or nearly so. Returns the slot. */
  insert(key: Key, weight: number, isCrowded: boolean): number;
  /** There must be an item. */
  evictOne(): void;
}

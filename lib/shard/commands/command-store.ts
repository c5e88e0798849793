import type { Value } from "../../memory/value";
import type { Item } from "../../table/item";
import type { Key } from "../../table/key";
import type { Observer } from "../observer";

/**
 * An item as a command has it: nothing in it can be written. So no command can change an item
 * behind a snapshot's back. Every ItemView is an Item that the store handed out.
 */
export type ItemView = Readonly<
  Pick<
    Item,
    | "valueBytes"
    | "isLarge"
    | "clientFlags"
    | "casHigh"
    | "casLow"
    | "expiresAt"
    | "marks"
    | "has"
    | "idleSeconds"
    | "readValue"
  >
>;

/** All that a command can do to the shard. Store and ItemEditor say what each method does. */
export interface CommandStore {
  readonly nowSeconds: number;
  readonly counters: Float64Array;
  readonly observer: Observer | undefined;
  readonly options: { readonly maxItemBytes: number; readonly cas: boolean };
  readonly editor: {
    setExpiry(item: ItemView, expiresAt: number): void;
    renewCas(item: ItemView): void;
    setCas(item: ItemView, high: number, low: number): void;
    changeMarks(item: ItemView, added: number, removed?: number): void;
    remove(item: ItemView): void;
  };
  put(
    key: Key,
    old: ItemView | undefined,
    value: Value,
    clientFlags: number,
    expiresAt: number,
  ): ItemView | undefined;
  access(key: Key, item: ItemView, isFetch: boolean): void;
  readValue(item: ItemView, value: Value): void;
  draftValue(sizeBytes: number): Value;
}

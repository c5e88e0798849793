import type { Key } from "../table/key";

/** Hears what a shard does, for `watch` and `stats detail`. A shard usually has none. */
export interface Observer {
  /** Every command looks its key up first. `valueBytes` is undefined if there was no item. */
  onLookup(key: Key, valueBytes: number | undefined, isGet: boolean, fd: number): void;
  /** Comes before the lookup, if that is about to miss because it has just freed the item. */
  onFoundDead(key: Key, cause: "expired" | "flushed"): void;
  onStore(
    key: Key,
    status: "stored" | "not_stored" | "exists" | "not_found" | "too_large" | "no_memory",
    verb: "set" | "add" | "replace" | "append" | "prepend" | "cas",
    ttlSeconds: number,
    valueBytes: number,
    fd: number,
  ): void;
  /** `valueBytes` is undefined if there was nothing to delete. */
  onDelete(key: Key, verb: "delete" | "md", valueBytes: number | undefined): void;
  /** `ttlSeconds` is -1 for an item that would never have expired. */
  onEviction(
    key: Key,
    fetched: boolean,
    ttlSeconds: number,
    idleSeconds: number,
    valueBytes: number,
  ): void;
}

import { Item, Mark, Ref } from "../table/item";
import type { Key } from "../table/key";
import { Rank } from "../table/two-queue";
import { Move, Trigger, moveFor, stateOf } from "../tiering/entry-state";
import type { Store } from "./store";

/** Does to a shard what a get would have, after another thread has answered that from its table. */
export class LateUses {
  private readonly item = new Item();

  constructor(private readonly store: Store) {}

  /** `ref` and `casLow` are the item's as it was read. The key has only its hash. */
  readonly onUse = (key: Key, ref: number, casLow: number, atSeconds: number): void => {
    const { store, item } = this;
    const { mode, nowSeconds } = store;
    if (!mode.allowsBackgroundWork) return;
    if (ref === Ref.NONE) return store.noteMiss(key);
    // An item that has been replaced since is not the one that was fetched.
    if (!store.records.table.findByHash(key, ref, item) || item.casLow !== casLow) return;
    if (mode.allowsChanges) store.policy.promote(key, item);
    // The reader's clock may be a tick ahead, and the item may have been used again meanwhile.
    const idleSeconds = Math.min(Math.max(0, nowSeconds - atSeconds), item.idleSeconds(nowSeconds));
    store.editor.noteUse(item, nowSeconds - idleSeconds, Mark.FETCHED);
    if (item.isTiered) store.tier?.entries.move(item, Trigger.READ);
    store.records.exposed.endChanges();
  };
}

/**
 * Whether a hit would tell the owner anything, given that the item is protected. One on an item
 * that has all its lives, and was fetched in this same second, would not. So a hot key, which every
 * thread reads, costs its owner a few uses a second.
 */
export function isNewsToOwner(item: Item, nowSeconds: number): boolean {
  const { marks } = item;
  if (item.rank < Rank.MAX || item.idleSeconds(nowSeconds) !== 0) return true;
  if ((marks & Mark.FETCHED) === 0) return true;
  if (!item.isTiered) return false;
  const state = stateOf(item);
  const move = moveFor(state, Trigger.READ);
  const sets = (move >> Move.SETS_SHIFT) & Move.FIELD_MASK;
  const clears = (move >> Move.CLEARS_SHIFT) & Move.FIELD_MASK;
  const keepsState = ((move >> Move.STATE_SHIFT) & Move.FIELD_MASK) === state;
  return !keepsState || ((marks & ~clears) | sets) !== marks;
}

import { Item, Mark, Ref } from "../table/item";
import type { Key } from "../table/key";
import { Trigger, marksAfter, moveFor, stateAfter, stateOf } from "../tiering/entry-state";
import type { Store } from "./store";

export interface LateGetListener {
  /** The key has only its hash, and `item` is what the get found. */
  onLateGet(key: Key, item: Item | undefined): void;
}

/** Does to a shard what a get would have, after another thread has answered that from its table. */
export class LateUses {
  private readonly item = new Item();

  constructor(
    private readonly store: Store,
    private readonly listener: LateGetListener,
  ) {}

  /** Takes the fields of a Use, which are the item's as it was read. The key has only its hash. */
  readonly onUse = (
    key: Key,
    ref: number,
    casLow: number,
    isSecure: boolean,
    atSeconds: number,
  ): void => {
    const { store, item } = this;
    const { mode, nowSeconds } = store;
    const { table, exposed } = store.records;
    if (!mode.allowsBackgroundWork) return;
    if (ref === Ref.NONE) {
      store.noteMiss(key);
      return this.listener.onLateGet(key, undefined);
    }
    if (!(isSecure && this.findInPlace(ref, casLow))) {
      // An item that has been replaced since is not the one that was fetched.
      if (!table.findByHash(key, ref, item) || item.casLow !== casLow) return;
      if (mode.allowsChanges) store.policy.promote(key, item);
      exposed.endChanges();
    }
    // The reader's clock may be a tick ahead, and the item may have been used again meanwhile.
    const idleSeconds = Math.min(Math.max(0, nowSeconds - atSeconds), item.idleSeconds(nowSeconds));
    store.editor.noteUse(item, nowSeconds - idleSeconds, Mark.FETCHED);
    if (item.isTiered) store.tier?.entries.move(item, Trigger.READ);
    this.listener.onLateGet(key, item);
  };

  /** Spares the lookup, if the token shows that the record is still where it was. */
  private findInPlace(ref: number, casLow: number): boolean {
    const { item } = this;
    return casLow !== 0 && this.store.records.arena.loadIfLive(ref, item) && item.casLow === casLow;
  }
}

/**
 * Whether a hit would tell the owner anything, given that the item `isSecure`. One on an item that
 * was fetched in this same second would not. So a hot key, which every
 * thread reads, costs its owner a few uses a second.
 */
export function isNewsToOwner(item: Item, nowSeconds: number): boolean {
  const { marks } = item;
  if (item.idleSeconds(nowSeconds) !== 0) return true;
  if ((marks & Mark.FETCHED) === 0) return true;
  if (!item.isTiered) return false;
  const state = stateOf(item);
  const move = moveFor(state, Trigger.READ);
  return stateAfter(move) !== state || marksAfter(move, marks) !== marks;
}

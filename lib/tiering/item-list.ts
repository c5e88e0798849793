import { assert } from "../base/assert";
import type { Arena } from "../table/arena";
import { Item, Ref } from "../table/item";

/** Resident, tiered items in order of arrival, linked through their own records. */
export class ItemList {
  count = 0;
  /** The RAM that their values take. */
  costBytes = 0;
  oldest: number = Ref.NONE;
  /** The cooler's place in the list. It steps on when the item that it is at leaves. */
  hand: number = Ref.NONE;
  private newest: number = Ref.NONE;
  private readonly neighbour = new Item();

  constructor(private readonly arena: Arena) {}

  push(item: Item, costBytes: number): void {
    item.older = this.newest;
    item.newer = Ref.NONE;
    this.setNewerOf(this.newest, item.ref);
    this.newest = item.ref;
    this.count++;
    this.costBytes += costBytes;
  }

  remove(item: Item, costBytes: number): void {
    const { older, newer } = item;
    assert(older !== Ref.NONE || this.oldest === item.ref, "an item is not in its state's list");
    assert(this.count > 0, "an item left an empty list");
    this.setNewerOf(older, newer);
    this.setOlderOf(newer, older);
    if (this.hand === item.ref) this.hand = newer;
    this.count--;
    this.costBytes -= costBytes;
  }

  onMoved(item: Item, oldRef: number): void {
    this.setNewerOf(item.older, item.ref);
    this.setOlderOf(item.newer, item.ref);
    if (this.hand === oldRef) this.hand = item.ref;
  }

  private setNewerOf(ref: number, newer: number): void {
    if (ref === Ref.NONE) {
      this.oldest = newer;
    } else {
      this.arena.load(ref, this.neighbour);
      this.neighbour.newer = newer;
    }
  }

  private setOlderOf(ref: number, older: number): void {
    if (ref === Ref.NONE) {
      this.newest = older;
    } else {
      this.arena.load(ref, this.neighbour);
      this.neighbour.older = older;
    }
  }
}

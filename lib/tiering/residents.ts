import { type Item, Mark, Ref } from "../table/item";
import type { Records } from "../table/records";
import { State, type Trigger, advance, stateOf } from "./entry-state";
import { ItemList } from "./item-list";

/** The tiered values that are in RAM, by state. Every change of state goes through here. */
export class Residents {
  /** In state RAM, waiting for the disk. */
  readonly queued: ItemList;
  /** In state RAM, and staying there until RAM is short: flash was full, or a write failed. */
  readonly kept: ItemList;
  readonly cooled: ItemList;
  readonly warm: ItemList;
  /** Stashing items are in no list, as their writes know them. */
  stashingCount = 0;
  private stashingBytes = 0;

  constructor(private readonly records: Records) {
    this.queued = new ItemList(records.arena);
    this.kept = new ItemList(records.arena);
    this.cooled = new ItemList(records.arena);
    this.warm = new ItemList(records.arena);
    records.lookahead.linker = this;
  }

  /** RAM held by values that are on their way to flash. */
  get leavingBytes(): number {
    return this.queued.costBytes + this.stashingBytes;
  }

  readonly enter = (item: Item): void => {
    if (!item.isResident) return;
    const costBytes = this.records.residentCost(item);
    const list = this.listOf(item);
    if (list !== undefined) return list.push(item, costBytes);
    this.stashingCount++;
    this.stashingBytes += costBytes;
  };

  readonly leave = (item: Item): void => {
    if (!item.isResident) return;
    const costBytes = this.records.residentCost(item);
    const list = this.listOf(item);
    if (list !== undefined) return list.remove(item, costBytes);
    this.stashingCount--;
    this.stashingBytes -= costBytes;
  };

  /** A change of state that leaves the value in RAM. `marks` become the item's. */
  move(item: Item, trigger: Trigger, marks: number): void {
    this.leave(item);
    advance(item, trigger);
    item.marks = marks;
    this.enter(item);
  }

  /** Whatever is done to a cooled item takes it out of its list. A read leaves a warm one. */
  prefetchNeighbours(item: Item): void {
    if (!item.isTiered || stateOf(item) !== State.COOLED) return;
    const { arena } = this.records;
    if (item.older !== Ref.NONE) arena.prefetchHead(item.older);
    if (item.newer !== Ref.NONE) arena.prefetchHead(item.newer);
  }

  onMoved(item: Item, oldRef: number): void {
    if (item.isTiered && item.isResident) this.listOf(item)?.onMoved(item, oldRef);
  }

  private listOf(item: Item): ItemList | undefined {
    switch (stateOf(item)) {
      case State.RAM:
        return item.has(Mark.KEPT) ? this.kept : this.queued;
      case State.COOLED:
        return this.cooled;
      case State.WARM:
        return this.warm;
      default:
        return undefined;
    }
  }
}

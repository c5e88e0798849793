import { assert } from "../base/assert";
import { bug } from "../base/bug";
import type { FlashLog } from "../flash/flash-log";
import { RecordFormat, flashRecordBytes } from "../flash/flash-record";
import { copyBytes } from "../io/quick-calls";
import { Value } from "../memory/value";
import { type Item, Ref, Shape } from "../table/item";
import type { Records } from "../table/records";
import { State, Trigger, countMove, marksAfter, moveFor, stateAfter, stateOf } from "./entry-state";
import { ItemList } from "./item-list";
import { Reason, setReason } from "./write-reason";
import type { Witness } from "./witness";

/**
 * The tiered items, by state. `move` is the one transition: nothing else changes an item's state,
 * its tiering marks, whether its value is in RAM, its list or the figures here, and nothing else
 * frees its record on flash. The rest of the tier only decides when.
 */
export class Entries {
  /** Both kinds of queued value. */
  readonly queued: ItemList;
  readonly kept: ItemList;
  readonly cooled: ItemList;
  readonly warm: ItemList;
  /** Items that are being written are in no list, since their writes lead back to them. */
  stashingCount = 0;
  stashingBytes = 0;
  /** RAM that will be free once the values that are to leave it have been written. */
  departingBytes = 0;
  /** The items that are on flash, whether or not they are in RAM too, and their values' sizes. */
  onFlashCount = 0;
  onFlashValueBytes = 0;
  witness: Witness | undefined = undefined;
  private readonly copied = new Value();

  constructor(
    private readonly records: Records,
    private readonly log: FlashLog,
    private readonly counters: Float64Array,
  ) {
    this.queued = new ItemList(records.arena);
    this.kept = new ItemList(records.arena);
    this.cooled = new ItemList(records.arena);
    this.warm = new ItemList(records.arena);
    records.lookahead.linker = this;
  }

  /** Values on their way to flash: queued, or being written. */
  get unwrittenCount(): number {
    return this.queued.count + this.stashingCount;
  }

  /** The tiered items whose values are in RAM. */
  get residentCount(): number {
    return this.unwrittenCount + this.kept.count + this.cooled.count + this.warm.count;
  }

  /** The RAM that those values take. */
  get residentBytes(): number {
    return this.unwrittenBytes + this.kept.costBytes + this.cooled.costBytes + this.warm.costBytes;
  }

  get unwrittenBytes(): number {
    return this.queued.costBytes + this.stashingBytes;
  }

  /**
   * Makes the move that entry-state.ts gives for this trigger. If that takes the value into RAM,
   * `value` is needed. If it takes the value into RAM or out of it, or if it takes it onto flash or
   * off it during a snapshot, the item needs its slot.
   */
  readonly move = (item: Item, trigger: Trigger, value?: Value): void => {
    const from = stateOf(item);
    const move = moveFor(from, trigger);
    const to = stateAfter(move);
    // A reprieve sends a kept value to the back of its list. A warm one stays where it is.
    if (to !== from || (from === State.KEPT && trigger === Trigger.REPRIEVE)) {
      this.changeState(item, from, to, trigger, value);
      if (hasReason(to) && !hasReason(from)) setReason(item, reasonAfter(from, trigger));
    }
    item.marks = marksAfter(move, item.marks);
    countMove(move, this.counters);
  };

  /** The size of the record at an item's extent. */
  recordBytesOf(item: Item): number {
    return newRecordBytesOf(item, this.log.formatAt(item.extent));
  }

  /** A cooled or kept item is about to leave its list, as a rule, which touches its neighbours. */
  prefetchNeighbours(item: Item): void {
    const state = stateOf(item);
    if (state !== State.COOLED && state !== State.KEPT) return;
    const { arena } = this.records;
    if (item.older !== Ref.NONE) arena.prefetchHead(item.older);
    if (item.newer !== Ref.NONE) arena.prefetchHead(item.newer);
  }

  /** The arena has moved a record, so its neighbours still point at where it was. */
  readonly onRecordMoved = (item: Item, oldRef: number): void => {
    this.listOf(stateOf(item))?.onMoved(item, oldRef);
  };

  private readonly changeState = (
    item: Item,
    from: State,
    to: State,
    trigger: Trigger,
    value?: Value,
  ): void => {
    const wasOnFlash = from >= State.COOLED;
    if (wasOnFlash !== to >= State.COOLED) {
      // A snapshot saves an item on flash in another form than one in RAM. The shard has told it
      // already of an item that comes or goes.
      if (from !== State.UNTRACKED && to !== State.UNTRACKED) this.records.beforeChange(item);
      // A cold key still owns its record, so the log hears nothing of its going or its coming back.
      if (trigger === Trigger.DEMOTE) this.moveKey(item, -1);
      else if (trigger === Trigger.REINSTATE) this.moveKey(item, 1);
      else if (wasOnFlash) this.leaveFlash(item);
      else this.enterFlash(item, from);
    }
    if (from === State.OFFLOADED && to !== State.UNTRACKED) {
      this.restoreValue(item, value ?? bug("an offloaded item came into RAM without its value"));
    }
    if (item.isResident) {
      const costBytes = this.records.residentCost(item);
      if (takesRam(from)) this.unlist(item, from, costBytes);
      if (takesRam(to)) this.list(item, to, costBytes);
      else if (to === State.OFFLOADED) this.records.dropValue(item);
    }
    item.shape = (item.shape & ~Shape.STATE_MASK) | to;
  };

  private enterFlash(item: Item, from: State): void {
    // The log counts a record from its append on. It has yet to hear of an earlier run's.
    if (from === State.UNTRACKED) this.log.allocator.claim(item.extent, this.recordBytesOf(item));
    else this.witness?.onWritten(item);
    this.countOnFlash(item, 1);
  }

  private moveKey(item: Item, sign: 1 | -1): void {
    this.witness?.onKeyMoved(item.extent);
    this.countOnFlash(item, sign);
  }

  private leaveFlash(item: Item): void {
    this.log.markAsFree(item.extent, this.recordBytesOf(item));
    this.countOnFlash(item, -1);
  }

  private countOnFlash(item: Item, sign: 1 | -1): void {
    this.onFlashCount += sign;
    this.onFlashValueBytes += sign * item.valueBytes;
    assert(this.onFlashCount >= 0, "more items left flash than were on it");
  }

  private list(item: Item, state: State, costBytes: number): void {
    if (isDeparting(state)) this.departingBytes += costBytes;
    const list = this.listOf(state);
    if (list !== undefined) return list.push(item, costBytes);
    this.stashingCount++;
    this.stashingBytes += costBytes;
  }

  private unlist(item: Item, state: State, costBytes: number): void {
    if (isDeparting(state)) this.departingBytes -= costBytes;
    const list = this.listOf(state);
    if (list !== undefined) return list.remove(item, costBytes);
    assert(this.stashingCount > 0, "more stashes ended than began");
    this.stashingCount--;
    this.stashingBytes -= costBytes;
  }

  private listOf(state: State): ItemList | undefined {
    switch (state) {
      case State.COOLED:
        return this.cooled;
      case State.WARM:
        return this.warm;
      case State.QUEUED:
      case State.QUEUED_TO_LEAVE:
        return this.queued;
      case State.KEPT:
        return this.kept;
      default:
        return undefined;
    }
  }

  private restoreValue(item: Item, value: Value): void {
    const { records, copied } = this;
    if (!item.isLarge) return records.restoreValue(item, value);
    // What was read lies in a buffer, or in a blob larger than the budget would be told of.
    const blob = records.heap.allocate(value.sizeBytes);
    copyBytes(blob, value.address, value.sizeBytes);
    copied.setBlob(blob, value.sizeBytes);
    records.restoreValue(item, copied);
    records.heap.release(blob);
  }
}

/** The size of the record that an item would be given on flash. */
export function newRecordBytesOf(item: Item, format = RecordFormat.FULL): number {
  const hasClientFlags = (item.shape & Shape.CLIENT_FLAGS) !== 0;
  return flashRecordBytes(item.keyBytes, item.valueBytes, hasClientFlags, format);
}

function takesRam(state: State): boolean {
  return state !== State.UNTRACKED && state !== State.OFFLOADED;
}

function hasReason(state: State): boolean {
  return state > State.UNTRACKED && state < State.STASHING;
}

/** For a value that has just come to need a write. Whoever knows better sets the reason afterwards. */
function reasonAfter(from: State, trigger: Trigger): Reason {
  if (from < State.COOLED) return Reason.NEW;
  return trigger === Trigger.REWRITE ? Reason.DEFRAGMENTED : Reason.SPARED;
}

export function isDeparting(state: State): boolean {
  return state === State.QUEUED_TO_LEAVE || state === State.STASHING_TO_LEAVE;
}

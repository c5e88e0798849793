import { Counter } from "../base/stats";
import { Item, Mark } from "../table/item";
import type { Admission } from "./admission";
import { Departure } from "./departed-keys";
import { Trigger } from "./entry-state";
import type { FlashRoom } from "./flash-room";
import type { Stasher } from "./stasher";
import type { TierParts } from "./tier-parts";
import type { WriteBudget } from "./write-budget";
import { Reason, isWanted, reasonOf } from "./write-reason";

/**
 * Drops values that were never written, when their RAM is wanted and admission, the budget or the
 * limit on waiting is against the write. The key goes with its value, and has no other on flash.
 */
export class Dropper {
  private readonly item = new Item();

  constructor(
    private readonly parts: TierParts,
    private readonly stasher: Stasher,
    private readonly budget: WriteBudget,
    private readonly admission: Admission,
    private readonly flashRoom: FlashRoom,
  ) {}

  /** Whether admission is against writing this kept value. */
  isRefused(item: Item): boolean {
    return reasonOf(item) === Reason.DOUBTED && !isWanted(item) && this.flashRoom.isFull;
  }

  /** For a value that `isRefused`. Returns false if no item may be removed just now. */
  dropRefused(item: Item): boolean {
    if (!this.mayDrop) return false;
    this.drop(item, Counter.evictions_not_admitted);
    return true;
  }

  /**
   * For when RAM is wanted: gets the oldest queued value out of the queue, by a write or a drop.
   * Returns false if there is none, or it is to wait for the disk.
   */
  shortenQueue(): boolean {
    const { item, budget, stasher } = this;
    const { entries, records, ram } = this.parts;
    if (!budget.isLimited && !stasher.isOverrun) return false;
    if (entries.queued.count === 0 || !this.mayDrop) return false;
    records.arena.load(entries.queued.oldest, item);
    // A defragmented value was safe on flash. It may overdraw the budget, which later ones repay.
    if (reasonOf(item) !== Reason.DEFRAGMENTED && !budget.allows(isWanted(item))) {
      this.dropUnlessRead(item, Counter.evictions_write_budget);
    } else if (!stasher.stashNow(item)) {
      if (!stasher.isOverrun || ram.roomBytes >= 0) return false;
      this.dropUnlessRead(item, Counter.evictions_write_wait);
    }
    return true;
  }

  private get mayDrop(): boolean {
    const { policy, remover } = this.parts;
    return policy.evictions && remover.mayRemove;
  }

  /** A value that was read while it waited is not the coldest, so it stays in RAM for another round. */
  private dropUnlessRead(item: Item, cause: Counter): void {
    if (item.has(Mark.READ_SINCE_STASH)) this.parts.entries.move(item, Trigger.KEEP);
    else this.drop(item, cause);
  }

  private drop(item: Item, cause: Counter): void {
    const { records, remover } = this.parts;
    records.table.locate(item);
    if (remover.removeIfDead(item)) return;
    const key = records.table.hashedKeyOf(item);
    remover.lose(item, cause);
    this.admission.onDeparture(key, Departure.REFUSED);
  }
}

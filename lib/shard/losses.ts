import { Counter } from "../base/stats";
import { Expiry, type Item, Mark } from "../table/item";
import { Key } from "../table/key";
import type { ItemRemover } from "../tiering/tier-parts";
import type { ItemEditor } from "./item-editor";
import type { Observer } from "./observer";
import type { Reaper } from "./reaper";
import type { ShardMode } from "./shard-mode";

export interface EvictionLog {
  /** `idleSeconds` is for how long the item had not been used. */
  noteEviction(atSeconds: number, idleSeconds: number): void;
}

/** Removes the items that no client asked to remove. Each is counted once, under its cause. */
export class Losses implements ItemRemover {
  observer: Observer | undefined = undefined;
  evictionLog: EvictionLog | undefined = undefined;
  private readonly key = new Key();

  constructor(
    private readonly editor: ItemEditor,
    private readonly reaper: Reaper,
    private readonly counters: Float64Array,
    private readonly mode: ShardMode,
  ) {}

  get mayRemove(): boolean {
    return this.mode.allowsChanges;
  }

  /** An item that was dead already is no loss, and is counted as reaped. */
  lose(item: Item, cause: Counter): void {
    if (this.removeIfDead(item)) return;
    const { counters, key } = this;
    const { nowSeconds } = this.reaper;
    counters[cause]++;
    if (cause === Counter.evictions_ram_full || cause === Counter.evictions_index_full) {
      if (!item.has(Mark.FETCHED)) counters[Counter.evicted_unfetched]++;
      if (item.expiresAt !== Expiry.NEVER) counters[Counter.evicted_nonzero]++;
    }
    this.noteIdleTime(cause, item.idleSeconds(nowSeconds));
    if (this.observer !== undefined) {
      item.readKey(key);
      this.observer.onEviction(
        key,
        item.has(Mark.FETCHED),
        item.expiresAt === Expiry.NEVER ? -1 : item.expiresAt - nowSeconds,
        item.idleSeconds(nowSeconds),
        item.valueBytes,
      );
    }
    this.editor.remove(item);
  }

  /** Of a live item that is being lost. */
  noteIdleTime(cause: Counter, idleSeconds: number): void {
    if (cause === Counter.lost_read_error || cause === Counter.lost_corrupt) return;
    this.evictionLog?.noteEviction(this.reaper.nowSeconds, idleSeconds);
  }

  removeIfDead(item: Item): boolean {
    return this.reaper.removeIfDead(item);
  }
}

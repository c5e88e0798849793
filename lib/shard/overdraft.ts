import { Item, Layout } from "../table/item";
import { NUMBER_MAX_BYTES } from "./blocked-keys";
import type { Command } from "./command";
import type { Store } from "./store";

/**
 * Lets a store that needs no flash pass the writers who wait for the disk. RAM is full then, so
 * what such stores add is borrowed beyond the limit, up to the shard's headroom. The disk repays
 * that before any waiting writer goes on. Only if they fill RAM faster than the disk frees it, by
 * all of that much, do they wait too, since the alternative is to evict while flash has room.
 */
export class Overdraft {
  /** What passing stores have added to RAM since writers last could go on. */
  private borrowedBytes = 0;
  private usedBytesBefore = 0;
  private readonly item = new Item();

  constructor(private readonly store: Store) {}

  /** For a command that `storesValue`. If it may pass, `charge` must follow it. */
  admits(command: Command): boolean {
    const { ram, tier } = this.store;
    const valueBytes = this.valueBytesAfter(command);
    if (tier === undefined || tier.takes(valueBytes)) return false;
    this.usedBytesBefore = ram.usedBytes;
    // One large value can put RAM far over its limit, and that debt is not theirs.
    const owedBytes = Math.min(this.borrowedBytes, -ram.roomBytes);
    return owedBytes + Layout.KEY + command.key.sizeBytes + valueBytes <= ram.headroomBytes;
  }

  /** After an admitted command has run. It is measured, since an overwrite borrows nothing. */
  charge(): void {
    this.borrowedBytes += Math.max(0, this.store.ram.usedBytes - this.usedBytesBefore);
  }

  /** For when writers can go on, which means that the debt has been repaid. */
  clear(): void {
    this.borrowedBytes = 0;
  }

  /** The most that the new value can measure. It is never less than an old one that it is made from. */
  private valueBytesAfter(command: Command): number {
    const sentBytes = command.carriesValue ? command.value.sizeBytes : 0;
    if (!command.modifiesValue) return sentBytes;
    const { item } = this;
    const { records, cold } = this.store;
    const oldBytes = records.table.find(command.key, item)
      ? item.valueBytes
      : (cold?.match(command.key, false)?.recordBytes ?? 0);
    return command.carriesValue ? oldBytes + sentBytes : Math.max(oldBytes, NUMBER_MAX_BYTES);
  }
}

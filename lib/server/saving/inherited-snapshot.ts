import { closeSync } from "node:fs";
import { Counter, Gauge, type Stats } from "../../base/stats";
import { openSavedFile } from "../../snapshot/saved-file";
import { totalOf } from "../../snapshot/summary";

/** Any of these shows that the cache is as full as it will get, or was emptied on purpose. */
const SETTLED_BY = [
  Counter.evictions_ram_full,
  Counter.evictions_index_full,
  Counter.evictions_flash_full,
  Counter.evictions_write_budget,
  Counter.evictions_write_wait,
  Counter.store_no_memory,
  Counter.cmd_flush,
];

/**
 * The snapshot that an earlier run left. After a crash it is the only copy of the cache, which the
 * timer would replace with an empty one before anybody had thought of --restore.
 */
export class InheritedSnapshot {
  private constructor(readonly items: number) {}

  static at(path: string): InheritedSnapshot | undefined {
    try {
      const { fd, summary } = openSavedFile(path);
      closeSync(fd);
      return new InheritedSnapshot(totalOf(summary.shards, "items"));
    } catch {
      // What is missing or cannot be opened cannot be restored either.
      return undefined;
    }
  }

  /** True while the cache has less than half as many items, and may yet gain them. */
  isWorthMoreThan(workers: readonly Stats[]): boolean {
    if (workers.some(({ counters }) => SETTLED_BY.some((name) => counters[name] > 0))) return false;
    const items = workers.reduce((sum, { gauges }) => sum + gauges[Gauge.curr_items], 0);
    return 2 * items < this.items;
  }
}

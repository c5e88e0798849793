import { Counter } from "../base/stats";
import { type FlashEnvironment, FlashLog, type FlashLogOptions } from "../flash/flash-log";
import type { KeyHasher } from "../table/key-hasher";
import { Records } from "../table/records";
import { TwoQueue } from "../table/two-queue";
import { Entries } from "../tiering/entries";
import type { TierPolicy } from "../tiering/tier-parts";
import { TieredStorage } from "../tiering/tiered-storage";
import { ItemEditor } from "./item-editor";
import { Losses } from "./losses";
import { MemoryKeeper } from "./memory-keeper";
import { RamShare } from "./ram-share";
import { Reaper } from "./reaper";
import type { Replies } from "./replies";
import { Shard } from "./shard";
import type { ShardBudget } from "./shard-budget";
import { ShardMode } from "./shard-mode";
import { Store, type StoreOptions } from "./store";

export type TierOptions = TierPolicy & FlashLogOptions;

export interface ShardEnvironment extends FlashEnvironment {
  hasher: KeyHasher;
  budget: ShardBudget;
  replies: Replies;
}

/**
 * Builds a shard from the bottom up: each part is given only parts that were made before it.
 * Without `tierOptions`, the shard is a plain RAM cache.
 */
export function createShard(
  options: StoreOptions,
  tierOptions: TierOptions | undefined,
  environment: ShardEnvironment,
): Shard {
  const { hasher, heap, budget, replies, pool, clock, stats } = environment;
  const { counters } = stats;
  const mode = new ShardMode();
  const records = new Records(hasher, heap, budget.oversizedAboveBytes);
  const log = tierOptions && new FlashLog(tierOptions, environment);
  const entries = log && new Entries(records, log, counters);
  const ram = new RamShare(records, log);
  const editor = new ItemEditor(options, records, entries, (segment, expiresAt) =>
    reaper.expect(segment, expiresAt),
  );
  const reaper: Reaper = new Reaper(records.table, editor, counters, clock);
  const losses = new Losses(editor, reaper, counters);
  const tier =
    tierOptions &&
    log &&
    entries &&
    new TieredStorage({
      policy: tierOptions,
      log,
      records,
      entries,
      ram,
      remover: losses,
      pool,
      clock,
      counters,
    });
  const causeOfEviction = () =>
    tier?.canWrite === true ? Counter.evictions_index_full : Counter.evictions_ram_full;
  const policy = new TwoQueue(
    records,
    { evict: (item) => losses.lose(item, causeOfEviction()) },
    counters,
  );
  const keeperParts = { options, mode, budget, records, ram, reaper, tier, policy };
  const keeper = new MemoryKeeper(keeperParts);
  const store = new Store({ ...keeperParts, editor, losses, keeper, counters, clock });
  return new Shard(store, replies, heap, pool, clock, stats);
}

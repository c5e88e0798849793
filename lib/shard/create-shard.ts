import { Counter } from "../base/stats";
import { type FlashEnvironment, FlashLog, type FlashLogOptions } from "../flash/flash-log";
import { ColdIndex } from "../table/cold/cold-index";
import type { Item } from "../table/item";
import type { KeyHasher } from "../table/key-hasher";
import { Records } from "../table/records";
import { TwoQueue } from "../table/two-queue";
import { Entries } from "../tiering/entries";
import type { TierPolicy } from "../tiering/tier-parts";
import { TieredStorage } from "../tiering/tiered-storage";
import { ColdKeys } from "./cold/cold-keys";
import { ColdSweep } from "./cold/cold-sweep";
import { KeyShedder } from "./cold/key-shedder";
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

export interface ColdOptions {
  /** If false, keys always stay in RAM. */
  coldKeys: boolean;
  /** For a test, in which short tags make collisions common. */
  coldTagBits?: number;
}

export type TierOptions = TierPolicy & FlashLogOptions & ColdOptions;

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
  const index = tierOptions?.coldKeys ? new ColdIndex(tierOptions.coldTagBits) : undefined;
  const sweep = index && log && new ColdSweep(index, log, counters, clock);
  const ram = new RamShare(records, log, entries, index);
  const editor = new ItemEditor(options, records, entries, (segment, expiresAt) =>
    reaper.expect(segment, expiresAt),
  );
  const reaper: Reaper = new Reaper(records.table, editor, sweep, counters, clock);
  const losses = new Losses(editor, reaper, counters, mode);
  const evict = (item: Item): void => {
    if (shedder?.rescue(item) === true) return;
    losses.lose(item, tier?.canWrite ? Counter.evictions_index_full : Counter.evictions_ram_full);
  };
  const policy = new TwoQueue(records, { evict }, counters);
  const common = { records, reaper, policy, counters, clock };
  const cold =
    index &&
    sweep &&
    entries &&
    new ColdKeys({ ...common, options, index, sweep, log, entries, editor, losses, budget });
  const tier: TieredStorage | undefined =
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
      cold,
      pool,
      clock,
      counters,
      shardCount: options.shardCount,
    });
  const shedder: KeyShedder | undefined =
    cold && tier && new KeyShedder({ ...common, options, tierOptions, cold, tier, ram });
  const keeperParts = { ...common, options, mode, budget, ram, tier, shedder };
  const keeper = new MemoryKeeper(keeperParts);
  const store = new Store({ ...keeperParts, editor, cold, losses, keeper });
  return new Shard(store, replies, heap, pool, clock, stats);
}

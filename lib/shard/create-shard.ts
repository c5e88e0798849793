import type { BlobHeap } from "../memory/blobs";
import type { KeyHasher } from "../table/key-hasher";
import { Records } from "../table/records";
import { type TierEnvironment, type TierOptions, TieredStorage } from "../tiering/tiered-storage";
import type { ShardBudget } from "./shard-budget";
import { type Replies, Shard } from "./shard";
import { Store, type StoreOptions } from "./store";

export interface ShardEnvironment extends TierEnvironment {
  hasher: KeyHasher;
  heap: BlobHeap;
  budget: ShardBudget;
  replies: Replies;
}

/** Without `tierOptions`, the shard is a plain RAM cache. */
export function createShard(
  options: StoreOptions,
  tierOptions: TierOptions | undefined,
  environment: ShardEnvironment,
): Shard {
  const { hasher, heap, budget, replies, pool, clock, stats } = environment;
  const records = new Records(hasher, heap, budget.oversizedAboveBytes);
  const store = new Store(
    options,
    records,
    budget,
    stats.counters,
    clock,
    tierOptions && ((owner) => new TieredStorage(tierOptions, records, owner, environment)),
  );
  return new Shard(store, replies, pool, clock, stats);
}

import { BlobAddress } from "../memory/blobs";
import type { Clock } from "../io/interfaces";
import { mapBlock } from "../io/block";
import { Counter } from "../base/stats";
import { Value, ValueLimit } from "../memory/value";
import { segmentOfSlot } from "../table/dash-table";
import { Item, Mark, Ref, Shape } from "../table/item";
import { Key } from "../table/key";
import type { Records } from "../table/records";
import { type Evictor, TwoQueue } from "../table/two-queue";
import type { ItemOwner, TieredStorage } from "../tiering/tiered-storage";
import type { ShardBudget } from "./shard-budget";
import { MemoryKeeper } from "./memory-keeper";
import type { Observer } from "./observer";
import { Reaper } from "./reaper";
import { ShardMode } from "./shard-mode";

export interface StoreOptions {
  shardIndex: number;
  shardCount: number;
  maxItemBytes: number;
  evictions: boolean;
  cas: boolean;
}

/**
 * One shard's items, as commands use them. Every method is synchronous. An item stays valid for
 * the whole of a command, because room is made only afterwards, by `settle`.
 */
export class Store implements Evictor, ItemOwner {
  /** Unix time, as of this turn. */
  nowSeconds = 0;
  observer: Observer | undefined = undefined;
  /** Every CAS token that this shard has made is at most this. */
  lastCas: number;
  readonly mode = new ShardMode();
  readonly tier: TieredStorage | undefined;
  readonly policy: TwoQueue;
  readonly reaper: Reaper;
  readonly keeper: MemoryKeeper;

  private readonly found = new Item();
  private readonly created = new Item();
  private readonly evictedKey = new Key();
  private readonly draftBlock = mapBlock(ValueLimit.INLINE_MAX_BYTES);
  private readonly draft = new Value();
  private justStored: number = Ref.NONE;

  constructor(
    readonly options: StoreOptions,
    readonly records: Records,
    readonly budget: ShardBudget,
    readonly counters: Float64Array,
    private readonly clock: Clock,
    createTier: ((owner: ItemOwner) => TieredStorage) | undefined,
  ) {
    this.lastCas = options.shardIndex + 1 - options.shardCount;
    this.policy = new TwoQueue(records, this, counters);
    this.reaper = new Reaper(records.table, this, counters, clock);
    this.tier = createTier?.(this);
    this.keeper = new MemoryKeeper(this, budget);
    this.beginTurn();
  }

  get limitBytes(): number {
    return this.keeper.limitBytes;
  }

  get roomBytes(): number {
    return this.keeper.roomBytes;
  }

  admitsLargeRead(sizeBytes: number): boolean {
    return this.budget.admitsLargeRead(sizeBytes);
  }

  beginTurn(): void {
    this.nowSeconds = Math.floor(this.clock.nowMs / 1000);
    this.reaper.beginTurn(this.nowSeconds);
    this.keeper.refreshLimit();
  }

  /** The key's live item. One that has expired or was flushed is freed, and counted if `isGet`. */
  readonly find = (key: Key, isGet: boolean): Item | undefined => {
    const item = this.found;
    if (this.reaper.isFlushing && this.reaper.clearSegmentOf(key)) {
      if (isGet) this.counters[Counter.get_flushed]++;
      this.observer?.onFoundDead(key, "flushed");
    }
    if (!this.records.table.find(key, item)) {
      if (isGet) this.policy.noteMiss(key);
      return undefined;
    }
    if (!item.isExpired(this.nowSeconds)) return item;
    if (isGet) this.counters[Counter.get_expired]++;
    this.observer?.onFoundDead(key, "expired");
    this.reap(item);
    return undefined;
  };

  /** True if `find` would change the table, by freeing what is dead. */
  wouldFree(key: Key): boolean {
    if (this.reaper.isFlushing) return true;
    return this.records.table.find(key, this.found) && this.found.isExpired(this.nowSeconds);
  }

  /** Records a use: the time, that it was fetched, and its standing against eviction. */
  readonly access = (key: Key, item: Item): void => {
    if (this.mode.allowsChanges) this.policy.promote(key, item);
    item.marks |= Mark.FETCHED;
    item.setAccessedAt(this.nowSeconds);
  };

  /** Points `value` at the item's. If that is only on flash, only the size is set. */
  readValue(item: Item, value: Value): void {
    if (item.isResident) item.readValue(value);
    else value.setBlob(BlobAddress.NONE, item.valueBytes);
    this.tier?.onRead(item);
  }

  /** To be called before changing the CAS or the marks of an item that `find` returned. */
  beforeChange(item: Item): void {
    this.records.beforeChange(item);
  }

  /** `expiresAt` is in Unix seconds: 0 is never, and 1 is long past. */
  setExpiry(item: Item, expiresAt: number): void {
    this.records.beforeChange(item);
    item.expiresAt = expiresAt;
    if (expiresAt !== 0) this.reaper.expect(segmentOfSlot(item.slot), expiresAt);
  }

  /** Gives the item a token that no other has had. With CAS off, that is 0. */
  renewCas(item: Item): void {
    this.records.beforeChange(item);
    if (!this.options.cas) return item.setCas(0, 0);
    // The shards take turns through the integers, so they need no shared counter.
    const cas = (this.lastCas += this.options.shardCount);
    item.setCas(Math.floor(cas / 2 ** 32), cas | 0);
  }

  /**
   * Stores a value, with a new CAS and no marks, in place of `old`: what `find` returned for this
   * key, which is invalid afterwards. Returns nothing, and changes nothing, if evictions are off
   * and there is no room. It counts no stats.
   */
  readonly put = (
    key: Key,
    old: Item | undefined,
    value: Value,
    clientFlags: number,
    expiresAt: number,
  ): Item | undefined => {
    const { records, tier } = this;
    if (!this.options.evictions && !this.keeper.hasRoomFor(key, value, old)) return undefined;
    const item = this.created;
    const isTiered = tier !== undefined && tier.takes(value.sizeBytes);
    records.create(item, key, Shape.RESIDENT | (isTiered ? Shape.TIERED : 0), clientFlags, value);
    if (old === undefined) {
      this.policy.insert(key, item, this.keeper.pressureFrom(item));
    } else {
      records.beforeChange(old);
      item.slot = old.slot;
      item.rank = old.rank;
      records.table.buckets.refs[item.slot] = item.ref;
      this.free(old);
      this.policy.promote(key, item);
    }
    item.setAccessedAt(this.nowSeconds);
    this.setExpiry(item, expiresAt);
    this.renewCas(item);
    if (isTiered) tier.add(item);
    this.justStored = item.ref;
    return item;
  };

  /** Room for the one value that a command may compose, valid until the command ends. */
  draftValue(sizeBytes: number): Value {
    const { draft } = this;
    if (sizeBytes <= ValueLimit.INLINE_MAX_BYTES) draft.setInline(this.draftBlock, 0, sizeBytes);
    else draft.setBlob(this.records.heap.allocate(sizeBytes), sizeBytes);
    return draft;
  }

  remove(item: Item): void {
    this.records.beforeChange(item);
    this.records.table.buckets.remove(item.slot);
    this.free(item);
  }

  /** Ends a command: brings memory back within the limit. Any item may move or go. */
  settle(): void {
    if (this.draft.blob !== BlobAddress.NONE) {
      this.records.heap.release(this.draft.blob);
      this.draft.blob = BlobAddress.NONE;
    }
    this.keeper.makeRoom(this.justStored);
    this.justStored = Ref.NONE;
  }

  evict(item: Item): void {
    const hasFlash = this.tier?.canWrite === true;
    this.lose(item, hasFlash ? Counter.evictions_index_full : Counter.evictions_ram_full);
  }

  lose(item: Item, cause: Counter): void {
    if (this.removeIfDead(item)) return;
    const { counters, nowSeconds } = this;
    counters[cause]++;
    if (cause === Counter.evictions_ram_full || cause === Counter.evictions_index_full) {
      if (!item.has(Mark.FETCHED)) counters[Counter.evicted_unfetched]++;
      if (item.expiresAt !== 0) counters[Counter.evicted_nonzero]++;
    }
    if (this.observer !== undefined) {
      item.readKey(this.evictedKey);
      this.observer.onEviction(
        this.evictedKey,
        item.has(Mark.FETCHED),
        item.expiresAt === 0 ? -1 : item.expiresAt - nowSeconds,
        item.idleSeconds(nowSeconds),
        item.valueBytes,
      );
    }
    this.remove(item);
  }

  removeIfDead(item: Item): boolean {
    if (this.reaper.isFlushed(segmentOfSlot(item.slot))) this.remove(item);
    else if (item.isExpired(this.nowSeconds)) this.reap(item);
    else return false;
    return true;
  }

  /** Removes an expired item. */
  reap(item: Item): void {
    this.counters[Counter.reclaimed]++;
    if (!item.has(Mark.FETCHED)) this.counters[Counter.expired_unfetched]++;
    this.remove(item);
  }

  private readonly free = (item: Item): void => {
    if (item.isTiered) this.tier?.delete(item);
    this.records.free(item);
  };
}

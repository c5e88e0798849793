import { Counter } from "../base/stats";
import { mapBlock } from "../io/block";
import type { Clock } from "../io/interfaces";
import { BlobAddress } from "../memory/blobs";
import { Value, ValueLimit } from "../memory/value";
import { Item, Mark, Ref, Shape } from "../table/item";
import type { Key } from "../table/key";
import type { Records } from "../table/records";
import type { TwoQueue } from "../table/two-queue";
import type { TieredStorage } from "../tiering/tiered-storage";
import { Reason } from "../tiering/write-reason";
import type { ColdKeys } from "./cold/cold-keys";
import type { KeyShedder } from "./cold/key-shedder";
import type { CommandStore } from "./commands/command-store";
import type { ItemEditor } from "./item-editor";
import type { Losses } from "./losses";
import type { KeeperParts, MemoryKeeper } from "./memory-keeper";
import type { Observer } from "./observer";
import type { RamShare } from "./ram-share";
import type { Reaper } from "./reaper";
import type { ShardMode } from "./shard-mode";

export interface StoreOptions {
  shardIndex: number;
  shardCount: number;
  maxItemBytes: number;
  evictions: boolean;
  cas: boolean;
}

export interface StoreParts extends KeeperParts {
  options: StoreOptions;
  editor: ItemEditor;
  cold: ColdKeys | undefined;
  losses: Losses;
  keeper: MemoryKeeper;
  counters: Float64Array;
  clock: Clock;
}

/**
 * One shard's items, as commands use them. Every method is synchronous. An item stays valid for
 * the whole of a command, because room is made only afterwards, by `settle`.
 */
export class Store implements CommandStore {
  /** Unix time, as of this turn. */
  nowSeconds = 0;
  readonly options: StoreOptions;
  readonly mode: ShardMode;
  readonly records: Records;
  readonly ram: RamShare;
  readonly editor: ItemEditor;
  readonly reaper: Reaper;
  readonly tier: TieredStorage | undefined;
  readonly cold: ColdKeys | undefined;
  readonly shedder: KeyShedder | undefined;
  readonly policy: TwoQueue;
  readonly keeper: MemoryKeeper;
  readonly counters: Float64Array;
  readonly losses: Losses;
  private readonly clock: Clock;

  private readonly found = new Item();
  private readonly created = new Item();
  private readonly draftBlock = mapBlock(ValueLimit.INLINE_MAX_BYTES);
  private readonly draft = new Value();
  private justStored: number = Ref.NONE;
  private writeReason = Reason.NEW;

  constructor(parts: StoreParts) {
    this.options = parts.options;
    this.mode = parts.mode;
    this.records = parts.records;
    this.ram = parts.ram;
    this.editor = parts.editor;
    this.reaper = parts.reaper;
    this.tier = parts.tier;
    this.cold = parts.cold;
    this.shedder = parts.shedder;
    this.policy = parts.policy;
    this.keeper = parts.keeper;
    this.counters = parts.counters;
    this.losses = parts.losses;
    this.clock = parts.clock;
    this.beginTurn();
  }

  get observer(): Observer | undefined {
    return this.losses.observer;
  }
  set observer(observer: Observer | undefined) {
    this.losses.observer = observer;
  }

  beginTurn(): void {
    this.nowSeconds = Math.floor(this.clock.nowMs / 1000);
    this.reaper.beginTurn(this.nowSeconds);
    this.keeper.refreshLimit();
  }

  /** How many items it has, in the table or cold. */
  get itemCount(): number {
    return this.records.count + (this.cold?.index.count ?? 0);
  }

  /**
   * The key's live item, unless that is cold. One that has expired or was flushed is freed, and
   * counted if `isGet`.
   */
  readonly find = (key: Key, isGet: boolean): Item | undefined => {
    const item = this.found;
    if (this.reaper.isFlushing && this.reaper.clearSegmentOf(key)) {
      if (isGet) this.counters[Counter.get_flushed]++;
      this.observer?.onFoundDead(key, "flushed");
    }
    if (!this.records.table.find(key, item)) {
      if (isGet && this.cold?.match(key, true) === undefined) this.noteMiss(key);
      return undefined;
    }
    if (!item.isExpired(this.nowSeconds)) return item;
    if (isGet) this.counters[Counter.get_expired]++;
    this.observer?.onFoundDead(key, "expired");
    this.reaper.reap(item);
    return undefined;
  };

  /** A get has found no item. The key needs only its hash. */
  noteMiss(key: Key): void {
    this.policy.noteMiss(key);
    this.tier?.onMiss(key);
  }

  /** True if looking the key up would change the table, by freeing the dead or reinstating the cold. */
  wouldChange(key: Key): boolean {
    if (this.reaper.isFlushing) return true;
    if (this.records.table.find(key, this.found)) return this.found.isExpired(this.nowSeconds);
    return this.cold?.match(key, false) !== undefined;
  }

  /** Records a use, which raises the item's standing against eviction. */
  readonly access = (key: Key, item: Item, isFetch: boolean): void => {
    if (this.mode.allowsChanges) this.policy.promote(key, item);
    this.editor.noteUse(item, this.nowSeconds, isFetch ? Mark.FETCHED : Mark.NONE);
  };

  /** Points `value` at the item's. If that is only on flash, only the size is set. */
  readValue(item: Item, value: Value): void {
    if (item.isResident) item.readValue(value);
    else {
      value.setBlob(BlobAddress.NONE, item.valueBytes);
      this.shedder?.noteFetch(item.valueBytes);
    }
    this.tier?.onRead(item);
  }

  /**
   * Stores a value, with a new CAS and no marks, in place of `old`: what `find` returned for this
   * key, which is invalid afterwards. Returns nothing, and changes nothing, if evictions are off
   * and there is no room. It counts no stats. `settle` must follow, before the next `put`.
   */
  readonly put = (
    key: Key,
    old: Item | undefined,
    value: Value,
    clientFlags: number,
    expiresAt: number,
  ): Item | undefined => {
    const { records, editor, tier } = this;
    if (!this.options.evictions && !this.keeper.hasRoomFor(key, value, old)) return undefined;
    const item = this.created;
    const isTiered = tier !== undefined && tier.takes(value.sizeBytes);
    if (isTiered) this.writeReason = tier.reasonFor(key, old);
    records.create(item, key, Shape.RESIDENT | (isTiered ? Shape.TIERED : 0), clientFlags, value);
    if (old === undefined) {
      this.policy.insert(key, item, this.keeper.pressureFrom(item));
    } else {
      editor.replace(old, item);
      this.policy.promote(key, item);
    }
    editor.stamp(item, this.nowSeconds, expiresAt);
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

  /** Ends a command: brings memory back within the limit. Any item may move or go. */
  settle(): void {
    // Only now are a new item's token, marks and expiry final, and its record on flash has them.
    if (this.justStored !== Ref.NONE && this.created.isTiered) {
      this.tier?.stash(this.created, this.writeReason);
    }
    if (this.draft.blob !== BlobAddress.NONE) {
      this.records.heap.release(this.draft.blob);
      this.draft.blob = BlobAddress.NONE;
    }
    this.keeper.makeRoom(this.justStored);
    this.justStored = Ref.NONE;
  }
}

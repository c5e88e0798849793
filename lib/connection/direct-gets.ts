import { Counter } from "../base/stats";
import type { Sampling } from "../insight/sampling";
import { mapBlock } from "../io/block";
import type { Post } from "../mesh/post";
import { encodeReply } from "../protocol/encoder";
import { type Command, Dialect, Option } from "../shard/command";
import { runGetOfCopy } from "../shard/commands/get";
import { isNewsToOwner } from "../shard/late-uses";
import { Result } from "../shard/result";
import type { Store } from "../shard/store";
import type { ForeignTables } from "../table/foreign-tables";
import { Item, Mark, Ref } from "../table/item";
import type { Key } from "../table/key";
import { Slab } from "../table/size-classes";
import { Finding } from "../table/table-reader";
import type { ReplyWindow } from "./reply-window";

/**
 * Answers gets of other shards' keys on the thread where they arrive, which spares them the trip
 * to the owner and back. It does so only where it can prove the answer, and where the get changes
 * nothing but how recently the item was used. In any doubt the get goes to the owner.
 */
export class DirectGets {
  private readonly copy = new Item();
  private readonly result = new Result();

  /** `store` is this thread's own, for its clock, its counters and the settings that all share. */
  constructor(
    private readonly tables: ForeignTables,
    private readonly post: Post,
    private readonly store: Store,
    private readonly sampling: Sampling,
  ) {
    this.copy.block = mapBlock(Slab.CHUNK_MAX_BYTES);
    this.copy.view = this.copy.block.view;
  }

  /** For a command that `onlyReads`. Returns false, having written nothing, if the owner must answer. */
  readonly answer = (command: Command, shard: number, window: ReplyWindow): boolean => {
    const { copy, result, store } = this;
    const { nowSeconds, counters } = store;
    const { key } = command;
    // `watch` and `stats detail` need all requests for a key in one place.
    if (store.observer !== undefined) return false;
    const reader = this.tables.readerOf(shard);
    const finding = reader.find(key, nowSeconds, copy);
    if (finding === Finding.UNSURE) return false;

    const isHit = finding === Finding.FOUND;
    if (isHit && !this.canServe(command, window)) return false;
    const isNoted = isHit
      ? command.has(Option.NO_BUMP) || this.noteHit(key, shard, reader.isSecure(copy))
      : this.post.to(shard).uses.add(key, Ref.NONE, 0, false, nowSeconds);
    if (!isNoted) return false;

    runGetOfCopy(store, command, isHit ? copy : undefined, result);
    if (isHit && command.returnsValue && store.tier !== undefined)
      counters[Counter.tiered_ram_hits]++;
    counters[Counter.direct_gets]++;
    encodeReply(command, result, window.queue);
    this.sampling.onDirectGet(command, result, window);
    return true;
  };

  /** Returns false if the owner is too far behind to be told. */
  private noteHit(key: Key, shard: number, isSecure: boolean): boolean {
    const { copy } = this;
    const { nowSeconds } = this.store;
    // The owner's miss-ratio curve counts every get of a sampled key.
    const isNews =
      !isSecure || isNewsToOwner(copy, nowSeconds) || this.sampling.keys.isSampled(key, shard);
    if (!isNews) return true;
    return this.post.to(shard).uses.add(key, copy.ref, copy.casLow, isSecure, nowSeconds);
  }

  private canServe(command: Command, window: ReplyWindow): boolean {
    const { copy } = this;
    // The owner frees what has expired, and names the one client that is to refresh a stale item.
    if (copy.isExpired(this.store.nowSeconds)) return false;
    if (command.dialect === Dialect.META && copy.has(Mark.STALE | Mark.WON)) return false;
    if (!command.returnsValue) return true;
    // A large value is a blob, which the owner may free at any moment.
    if (!copy.isResident || copy.isLarge) return false;
    return copy.valueBytes <= command.allowanceBytes || window.hasRoomNow(copy.valueBytes, false);
  }
}

import type { Stats } from "../../base/stats";
import { Command, Dialect, Op, Option } from "../../shard/command";
import { Result, Status } from "../../shard/result";
import type { Store } from "../../shard/store";
import { GHOST_BYTES_PER_ITEM } from "../../table/ghosts";
import { Expiry, Item } from "../../table/item";
import type { Key } from "../../table/key";
import type { KeyFollower, Sampling } from "../sampling";
import { Curve, SampledItem, type SampleSize } from "./curve";
import { FlashCapacities } from "./flash-capacities";

/** For the whole server. The shards divide them, as their counts add up to one curve. */
const MODEL_MAX_ITEMS = 2048;
const MODEL_MIN_ITEMS = 1536;
/** But a smaller model than this would not behave as the real policy does. */
const PART_MIN_ITEMS = 384;
/**
 * The policy adapts, and on some traffic chance decides how. Several small models average that out,
 * where one large one would be as far off as one small one.
 */
const MIN_PARTS = 4;
/** What an item takes of the table, on average between two splits, and of the ghosts. */
const INDEX_BYTES = 9.5 + GHOST_BYTES_PER_ITEM;

/**
 * A shard's curves. It tells them what each command did to a sampled key, by looking at the item
 * that the command left, and how much the real shard has room for.
 *
 * With flash there are two. One is of misses, by the number of items that fit, since the log
 * treats all sizes alike. The other is of the hits that RAM does not serve, by bytes of RAM.
 * Both use the model of the 2Q. The log's admission and sparing, and the cooler, favour the same items,
 * and what they differ by is much the same at each size, which the forecast takes out.
 */
export class Curves implements KeyFollower {
  private readonly misses: Curve;
  private readonly ramMisses: Curve | undefined;
  private readonly withFlash: FlashCapacities | undefined;
  private readonly item = new Item();
  private readonly sampled = new SampledItem();
  private readonly lateGet = new Command();
  private readonly lateResult = new Result();
  private flushEpoch = 0;

  constructor(
    private readonly store: Store,
    stats: Stats,
    private readonly budget: { readonly totalBytes: number },
    private readonly sampling: Pick<Sampling, "setLimit" | "findings">,
  ) {
    const { findings } = sampling;
    const { shardCount } = store.options;
    const curveCount = store.tier === undefined ? 1 : 2;
    const size: SampleSize = {
      parts: 2 ** Math.max(0, Math.floor(Math.log2(MIN_PARTS / shardCount))),
      maxItems: Math.max(PART_MIN_ITEMS, MODEL_MAX_ITEMS / curveCount / shardCount),
      minItems: Math.max(PART_MIN_ITEMS, MODEL_MIN_ITEMS / shardCount),
    };
    this.misses = new Curve(size, findings.misses);
    this.ramMisses = store.tier && new Curve(size, findings.ramMisses);
    this.withFlash = store.tier && new FlashCapacities(store, store.tier, stats);
    this.publishSample();
  }

  follow(command: Command, result: Result, isFromFlash: boolean): void {
    const { store, misses, ramMisses, item, sampled } = this;
    const { key, op } = command;
    const isDone = result.status === Status.OK;
    // A delete counts even if it finds nothing, since a larger cache might have had the item.
    if (op === Op.INSPECT || (op > Op.DELETE && !isDone)) return;
    this.catchUp();
    const isFound = store.records.table.find(key, item);
    const exists = isFound ? !item.isExpired(store.nowSeconds) : op === Op.GET && isDone;
    const hasExpiry = isFound && exists && item.expiresAt !== Expiry.NEVER;
    sampled.ttlSeconds = hasExpiry ? item.expiresAt - store.nowSeconds : 0;
    const valueBytes = isFound ? item.valueBytes : result.value.sizeBytes;
    const ramBytes = store.records.costInRam(key.sizeBytes, valueBytes);

    if (misses.follows(key)) {
      sampled.weight = !exists ? -1 : ramMisses === undefined ? ramBytes + INDEX_BYTES : 1;
      this.tell(misses, command, isDone, isDone);
    }
    if (ramMisses?.follows(key) === true) {
      sampled.weight = ramBytes - store.records.costInRam(key.sizeBytes, 0);
      if (exists && (!isFound || item.isTiered))
        this.tell(ramMisses, command, isDone, !isFromFlash);
      else ramMisses.remove(key);
    }
    this.publishSample();
  }

  followLate({ hashHigh, hashLow }: Key, item: Item | undefined): void {
    const { lateGet, lateResult } = this;
    const { key } = lateGet;
    lateGet.begin(Dialect.TEXT, Op.GET, Option.RETURN_VALUE);
    // No item has an empty key.
    if (item === undefined) key.sizeBytes = 0;
    else item.readKey(key);
    key.hashHigh = hashHigh;
    key.hashLow = hashLow;
    lateResult.status = item === undefined ? Status.NOT_FOUND : Status.OK;
    this.follow(lateGet, lateResult, false);
  }

  private tell(curve: Curve, command: Command, isDone: boolean, wasHit: boolean): void {
    const { sampled } = this;
    const { key } = command;
    const { nowSeconds } = this.store;
    if (command.op === Op.GET) {
      curve.read(command, sampled, wasHit, nowSeconds);
      // A touch can end an item's life at once.
      if (isDone && sampled.weight < 0) curve.remove(key);
    } else if (sampled.weight < 0) {
      curve.remove(key);
    } else if (isDone) {
      curve.store(key, sampled, nowSeconds);
    }
  }

  private catchUp(): void {
    const { records, reaper, options } = this.store;
    if (reaper.flushEpoch !== this.flushEpoch) {
      this.flushEpoch = reaper.flushEpoch;
      this.misses.clear();
      this.ramMisses?.clear();
    }
    const ramBytes = this.budget.totalBytes / options.shardCount;
    const { capacity } = this.misses;
    if (this.withFlash === undefined || this.ramMisses === undefined) {
      capacity.scaled = ramBytes;
      capacity.fixed = 0;
      capacity.meanWeight = records.meanBytes + INDEX_BYTES;
    } else {
      this.withFlash.measureItems(capacity, ramBytes);
      this.withFlash.measureValueRam(this.ramMisses.capacity, ramBytes);
    }
  }

  private publishSample(): void {
    const limit = Math.max(this.misses.ticketLimit, this.ramMisses?.ticketLimit ?? 0);
    this.sampling.setLimit(limit);
  }
}

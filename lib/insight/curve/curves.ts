import { Counter, Gauge, type Stats } from "../../base/stats";
import { type Command, Op } from "../../shard/command";
import { type Result, Status } from "../../shard/result";
import type { Store } from "../../shard/store";
import { GHOST_BYTES_PER_ITEM } from "../../table/ghosts";
import { Expiry, Item } from "../../table/item";
import type { TieredStorage } from "../../tiering/tiered-storage";
import type { KeyFollower, Sampling } from "../sampling";
import { Curve, SampledItem, type SampleSize } from "./curve";
import { TwoQueueModel } from "./two-queue-model";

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
/** What a flash that has never been full is expected to have live when it is. */
const FLASH_USABLE_PART = 0.9;

/**
 * A shard's curves. It tells them what each command did to a sampled key, by looking at the item
 * that the command left, and how much the real shard has room for.
 *
 * With flash there are two. One is of misses, by the number of items that fit, since the log
 * treats all sizes alike. The other is of the hits that RAM does not serve, by bytes of RAM.
 */
export class Curves implements KeyFollower {
  private readonly misses: Curve;
  private readonly ramMisses: Curve | undefined;
  private readonly item = new Item();
  private readonly sampled = new SampledItem();
  private flushEpoch = 0;
  private flashEvictions = 0;
  private ramEvictions = 0;

  constructor(
    private readonly store: Store,
    private readonly stats: Stats,
    private readonly budget: { readonly totalBytes: number },
    private readonly sampling: Pick<Sampling, "keys" | "findings">,
  ) {
    const { findings } = sampling;
    const { shardCount } = store.options;
    const curveCount = store.tier === undefined ? 1 : 2;
    const size: SampleSize = {
      parts: 2 ** Math.max(0, Math.floor(Math.log2(MIN_PARTS / shardCount))),
      maxItems: Math.max(PART_MIN_ITEMS, MODEL_MAX_ITEMS / curveCount / shardCount),
      minItems: Math.max(PART_MIN_ITEMS, MODEL_MIN_ITEMS / shardCount),
    };
    const twoQueue = (maxCount: number) => new TwoQueueModel(maxCount);
    this.misses = new Curve(twoQueue, size, findings.misses);
    this.ramMisses = store.tier && new Curve(twoQueue, size, findings.ramMisses);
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
    const { records, reaper, tier, options } = this.store;
    if (reaper.flushEpoch !== this.flushEpoch) {
      this.flushEpoch = reaper.flushEpoch;
      this.misses.clear();
      this.ramMisses?.clear();
    }
    const ramBytes = this.budget.totalBytes / options.shardCount;
    if (tier !== undefined) return this.measureWithFlash(tier, ramBytes);
    const { capacity } = this.misses;
    capacity.scaled = ramBytes;
    capacity.fixed = 0;
    capacity.meanWeight =
      (records.arena.liveBytes + records.blobBytes) / records.count + INDEX_BYTES;
  }

  private measureWithFlash(tier: TieredStorage, ramBytes: number): void {
    const { counters, gauges } = this.stats;
    const { usedBytes } = this.store.ram;
    const itemCount = gauges[Gauge.curr_items];
    if (itemCount === 0 || this.ramMisses === undefined) return;
    const { liveBytes } = tier.log.allocator;
    const onFlashCount = gauges[Gauge.tiered_entries];
    const keyBytes = usedBytes - tier.sheddableBytes;
    const flashEvictions = counters[Counter.evictions_flash_full];
    const ramEvictions =
      counters[Counter.evictions_index_full] + counters[Counter.evictions_ram_full];

    const meanBytes =
      onFlashCount > 0 ? liveBytes / onFlashCount : (usedBytes - keyBytes) / itemCount;
    // What fits is best known when something has had to go.
    const items = this.misses.capacity;
    items.meanWeight = 1;
    if (flashEvictions !== this.flashEvictions) {
      items.scaled = onFlashCount;
      items.fixed = itemCount - onFlashCount;
    } else if (ramEvictions !== this.ramEvictions) {
      items.scaled = itemCount;
      items.fixed = 0;
    } else if (flashEvictions + ramEvictions === 0) {
      const byFlash = (FLASH_USABLE_PART * tier.log.maxBytes) / meanBytes;
      items.scaled = meanBytes > 0 ? byFlash : (itemCount * ramBytes) / usedBytes;
      items.fixed = 0;
    }
    this.flashEvictions = flashEvictions;
    this.ramEvictions = ramEvictions;

    const values = this.ramMisses.capacity;
    values.scaled = ramBytes;
    // Once some keys are cold, any key gives way to a value that is read.
    values.fixed = -(gauges[Gauge.tiered_cold_index_bytes] || keyBytes);
    values.meanWeight = meanBytes > 0 ? meanBytes : NaN;
  }

  private publishSample(): void {
    const limit = Math.max(this.misses.ticketLimit, this.ramMisses?.ticketLimit ?? 0);
    this.sampling.keys.setLimit(this.store.options.shardIndex, limit);
  }
}

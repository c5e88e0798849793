import { BlobAddress, BlobHeap } from "../../dist/memory/blobs.js";
import { BufferPool } from "../../dist/memory/buffer-pool.js";
import { mapBlock } from "../../dist/io/block.js";
import { copyBytes } from "../../dist/io/quick-calls.js";
import { Stats } from "../../dist/base/stats.js";
import { Value, ValueLimit } from "../../dist/memory/value.js";
import { createShard } from "../../dist/shard/create-shard.js";
import { Shares } from "../../dist/memory/shares.js";
import { Layout } from "../../dist/table/item.js";
import { KeyHasher } from "../../dist/table/key-hasher.js";
import { Key } from "../../dist/table/key.js";
import { FakeClock } from "../support/sim/fake-clock.mjs";
import { Mappings } from "../support/sim/mappings.mjs";

export const MIB = 2 ** 20;
export const KEY_BYTES = 20;
const STAMP_AT = 128;
const VALUE_AT = 256;
const input = mapBlock(VALUE_AT + MIB);

/** The number that `RamCache` made an item's key from. */
export function idOf(item) {
  return item.view.getInt32(item.at + Layout.KEY, true);
}

/**
 * A real shard with no flash, driven below its commands so that millions of requests take a
 * second. Keys are numbers, and a value of 4 B or more begins with a stamp. One is open at a time.
 */
export class RamCache {
  clock = new FakeClock();
  stats = new Stats();
  counters = this.stats.counters;
  heap = new BlobHeap();
  key = new Key();
  #value = new Value();
  #read = new Value();
  #mappings = new Mappings();

  constructor(memoryBytes, seed = 1) {
    const { clock, stats, heap } = this;
    this.budget = new Shares(Shares.createShared(1), 0, heap, memoryBytes);
    this.hasher = new KeyHasher(seed, ~seed);
    this.shard = createShard(
      { shardIndex: 0, shardCount: 1, maxItemBytes: MIB, evictions: true, cas: true },
      undefined,
      { clock, stats, heap, budget: this.budget, hasher: this.hasher, pool: new BufferPool(heap) },
    );
    this.store = this.shard.store;
    this.records = this.store.records;
    this.table = this.records.table;
  }

  close() {
    this.heap.destroy();
    this.#mappings.unmap();
  }

  /** Looks without counting as a use or as a miss. */
  peek(id) {
    return this.#find(id, false);
  }

  #find(id, isGet) {
    input.view.setInt32(0, id, true);
    this.key.set(input, 0, KEY_BYTES);
    this.hasher.hash(this.key);
    return this.store.find(this.key, isGet);
  }

  get(id) {
    const item = this.#find(id, true);
    if (item !== undefined) this.store.access(this.key, item, true);
    return item;
  }

  set(id, valueBytes, stamp = 0, expiresAt = 0) {
    const value = this.#value;
    input.view.setInt32(VALUE_AT, stamp, true);
    value.setInline(input, VALUE_AT, valueBytes);
    if (valueBytes > ValueLimit.INLINE_MAX_BYTES) {
      value.setBlob(this.heap.allocate(valueBytes), valueBytes);
      copyBytes(value.blob, input.address + VALUE_AT, 4);
    }
    this.store.put(this.key, this.peek(id), value, 0, expiresAt);
    if (value.blob !== BlobAddress.NONE) this.heap.release(value.blob);
    this.store.settle();
  }

  delete(id) {
    const item = this.peek(id);
    if (item !== undefined) this.store.editor.remove(item);
    return item !== undefined;
  }

  /** As a look-aside client does. Returns true on a hit. */
  request(id, valueBytes) {
    if (this.get(id) !== undefined) return true;
    this.set(id, valueBytes);
    return false;
  }

  stampOf(item) {
    item.readValue(this.#read);
    this.#read.copyTo(input, STAMP_AT, 4);
    return input.view.getInt32(STAMP_AT, true);
  }

  /** Returns how long the next can wait. */
  turn() {
    this.store.beginTurn();
    return this.shard.work();
  }

  rest() {
    while (this.turn() === 0);
  }
}

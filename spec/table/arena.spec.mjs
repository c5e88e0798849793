import assert from "node:assert/strict";
import t from "tap";
import { memory } from "../../dist/io/block.js";
import { ValueLimit } from "../../dist/memory/value.js";
import { Arena } from "../../dist/table/arena.js";
import { ExposedTable } from "../../dist/table/exposed.js";
import { Item, Shape, recordBytes } from "../../dist/table/item.js";
import { KeyLimit } from "../../dist/table/key.js";
import { chunkBytesOf, chunkCostOf, Slab, classFor } from "../../dist/table/size-classes.js";
import { Mappings } from "../support/sim/mappings.mjs";
import { Random } from "../support/sim/random.mjs";
import { MIB, RamCache } from "./ram-cache.mjs";

function openArena(t) {
  const mappings = new Mappings();
  t.teardown(() => mappings.unmap());
  return new Arena(new ExposedTable());
}

t.test("every record has a class that wastes little", async (t) => {
  const largest = recordBytes(
    KeyLimit.MAX_BYTES,
    0xff & ~Shape.STATE_MASK,
    ValueLimit.INLINE_MAX_BYTES,
  );
  let worst = 0;
  for (let bytes = Slab.CHUNK_MIN_BYTES; bytes <= largest; bytes++) {
    assert(chunkBytesOf(classFor(bytes)) >= bytes, `${bytes} B do not fit`);
    if (bytes <= 4096) worst = Math.max(worst, chunkCostOf(classFor(bytes)) / bytes);
  }
  t.ok(worst < 1.13, `at worst ${worst} times its size, up to 4 KiB`);
});

t.test("chunks never overlap, and evacuation closes the gaps", async (t) => {
  const arena = openArena(t);
  const random = new Random(1);
  const item = new Item();
  const live = new Map();
  const fill = ({ bytes, byte }) => item.block.bytes.fill(byte, item.at, item.at + bytes);
  const release = (ref) => {
    const chunk = live.get(ref);
    arena.load(ref, item);
    const bytes = item.block.bytes.subarray(item.at, item.at + chunk.bytes);
    assert(bytes.equals(Buffer.alloc(chunk.bytes, chunk.byte)), "a chunk was overwritten");
    live.delete(ref);
    arena.free(ref);
  };
  const allocate = (chunk) => {
    arena.allocate(chunk.bytes, item);
    assert(!live.has(item.ref), "a chunk was handed out twice");
    live.set(item.ref, chunk);
    fill(chunk);
  };
  const sizes = [24, 48, 143, 1000, 5000];
  for (let round = 0; round < 4; round++) {
    for (let n = 0; n < 10_000; n++)
      allocate({ bytes: random.pick(sizes), byte: random.between(1, 255) });
    for (const ref of [...live.keys()]) if (random.chance(0.8)) release(ref);
    const move = ({ ref }) => {
      allocate(live.get(ref));
      release(ref);
    };
    while (arena.evacuate(new Item(), move) || arena.discardEmptySlab());
    t.ok(arena.spareBytes < (sizes.length + 1) * Slab.BYTES, `${arena.spareBytes} B of gaps`);
  }
  for (const ref of [...live.keys()]) release(ref);
  while (arena.discardEmptySlab());
  t.same([arena.liveBytes, arena.spareBytes], [0, 0]);
});

t.test("a second free of a chunk is caught", async (t) => {
  const arena = openArena(t);
  const item = new Item();
  arena.allocate(40, item);
  item.initialize(1, 0, 0, 0);
  arena.free(item.ref);
  t.throws(() => arena.free(item.ref), /freed twice/);
});

t.test("an old ref leads to a live record or to nothing, never into a value", async (t) => {
  const arena = openArena(t);
  const item = new Item();
  const allocate = (bytes) => {
    arena.allocate(bytes, item);
    item.block.bytes.fill(1, item.at, item.at + bytes);
    return item.ref;
  };
  const areLive = (refs) => refs.map((ref) => arena.loadIfLive(ref, item));
  const refs = [1000, 1000, 1000].map(allocate);
  arena.free(refs[1]);
  t.same(areLive(refs), [true, false, true]);
  arena.free(refs[0]);
  arena.free(refs[2]);
  t.same(areLive(refs), [false, false, false], "its page is empty");
  t.equal(allocate(40), refs[0]);
  t.same(areLive(refs), [true, false, false], "its page has smaller chunks, over the old bytes");
});

t.test("chunks past 4 GiB are distinct", async (t) => {
  const arena = openArena(t);
  const item = new Item();
  const marked = [];
  // The arena asks for each page's RAM in advance. Without that, only what is written takes any.
  const { populate } = memory;
  memory.populate = () => {};
  t.teardown(() => (memory.populate = populate));
  for (let n = 0; arena.liveBytes < 9 * 2 ** 30; n++) {
    arena.allocate(Slab.CHUNK_MAX_BYTES, item);
    if (n % 4096 !== 0) continue;
    item.initialize(1, 0, marked.length, 0);
    marked.push(item.ref);
  }
  const read = marked.map((ref) => (arena.load(ref, item), item.valueBytes));
  t.same(read, [...marked.keys()]);
  arena.free(marked.at(-1));
  arena.allocate(Slab.CHUNK_MAX_BYTES, item);
  t.equal(item.ref, marked.at(-1), "and are reused");
});

t.test("RAM follows a change of value sizes, though old items stay on every page", async (t) => {
  const limitBytes = 16 * MIB;
  const cache = new RamCache(limitBytes);
  t.teardown(() => cache.close());
  const { arena } = cache.records;
  const hot = Array.from({ length: 1000 }, (_, n) => n * 100);
  let id = 0;
  for (const valueBytes of [100, 3000, 40_000, 300]) {
    let peakBytes = 0;
    const first = id;
    for (let written = 0; written < 3 * limitBytes; written += valueBytes + 50) {
      cache.set(id, valueBytes, id++);
      cache.get(id - 1);
      if (id % 16 === 0) cache.turn();
      if (id % Math.ceil(MIB / valueBytes) === 0) for (const each of hot) cache.get(each);
      peakBytes = Math.max(peakBytes, cache.store.ram.usedBytes + arena.spareBytes);
    }
    let heldBytes = 0;
    for (let each = first; each < id; each++) if (cache.peek(each)) heldBytes += valueBytes + 43;
    t.ok(heldBytes > 0.75 * limitBytes, `values of ${valueBytes} B hold ${heldBytes} B`);
    t.ok(peakBytes < limitBytes + 2 * MIB, `with a peak of ${peakBytes} B`);
  }
  const kept = hot.filter((each) => cache.peek(each) && cache.stampOf(cache.peek(each)) === each);
  t.ok(kept.length > 0.9 * hot.length, `${kept.length} hot items moved and stayed`);
});

t.test("a limit of hundreds of GiB touches RAM only as it fills", async (t) => {
  const before = process.memoryUsage.rss();
  const cache = new RamCache(512 * 2 ** 30);
  t.teardown(() => cache.close());
  for (let id = 0; id < 10_000; id++) cache.set(id, 100);
  cache.rest();
  t.equal(cache.records.count, 10_000);
  t.ok(process.memoryUsage.rss() - before < 16 * MIB);
});

t.test("a lower limit is followed in steps, and the pages go back", async (t) => {
  const cache = new RamCache(16 * MIB);
  t.teardown(() => cache.close());
  for (let id = 0; id < 60_000; id++) cache.set(id, 300);
  const before = cache.records.count;
  cache.budget.totalBytes = 2 * MIB;
  cache.turn();
  t.ok(before - cache.records.count < 500, "one turn evicts little");
  cache.rest();
  t.ok(cache.store.ram.usedBytes <= 2 * MIB);
  t.ok(cache.records.arena.spareBytes <= 1.1 * MIB);
});

import t from "tap";
import { BlobHeap } from "../../dist/memory/blobs.js";
import { BufferPool } from "../../dist/memory/buffer-pool.js";

const MIB = 2 ** 20;
const BUFFER_BYTES = 64 * 1024;

function open(t) {
  const heap = new BlobHeap();
  t.teardown(() => heap.destroy());
  return { heap, pool: new BufferPool(heap) };
}

function take(pool, mib) {
  return Array.from({ length: (mib * MIB) / BUFFER_BYTES }, () => pool.take(BUFFER_BYTES));
}

/** Lends `mib` at once, and takes it all back. */
function swing(pool, mib) {
  const blocks = take(pool, mib);
  for (const block of blocks) pool.give(block);
  return blocks;
}

t.test("idle buffers stay within 5 MiB, and what can be afforded of 16 more", async (t) => {
  for (const [affordableMib, keptMib] of [
    [0, 5],
    [3, 8],
    [1000, 21],
  ]) {
    const { heap, pool } = open(t);
    pool.keepSurplus(affordableMib * MIB, 0);
    swing(pool, 30);
    t.equal(heap.totalBytes, keptMib * MIB);
    pool.keepSurplus(0, 1);
    t.equal(heap.totalBytes, 5 * MIB, "the surplus goes at once when items need the room");
  }
});

t.test("a surplus stays while the load uses it, and then goes in slices", async (t) => {
  const { heap, pool } = open(t);
  for (let nowMs = 0; nowMs <= 1000; nowMs += 50) {
    const blocks = take(pool, 12);
    pool.keepSurplus(Infinity, nowMs);
    for (const block of blocks) pool.give(block);
    pool.keepSurplus(Infinity, nowMs + 1);
  }
  t.equal(pool.keepSurplus(Infinity, 1040), 60, "it asks for a turn when its time is up");
  t.equal(heap.totalBytes, 12 * MIB);

  let turns = 0;
  while (turns < 100 && pool.keepSurplus(Infinity, 1100) === 0) turns++;
  t.equal(turns, 28, "256 KiB a turn");
  t.equal(heap.totalBytes, 5 * MIB);
  t.equal(pool.keepSurplus(Infinity, 1100), Infinity);
});

t.test("a buffer that was released comes back with the view that it had", async (t) => {
  const { pool } = open(t);
  const first = new Set(swing(pool, 12));
  t.equal(swing(pool, 12).filter((block) => !first.has(block)).length, 0);
});

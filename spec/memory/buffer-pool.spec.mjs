import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import t from "tap";
import { BlobHeap } from "../../dist/memory/blobs.js";
import { BufferPool, PoolLimit } from "../../dist/memory/buffer-pool.js";

const MIB = 2 ** 20;
const BUFFER_BYTES = 64 * 1024;

function open(t) {
  const heap = new BlobHeap();
  t.teardown(() => heap.destroy());
  return { heap, pool: new BufferPool(heap) };
}

/** Lends `mib` at once, and takes it all back. */
function swing(pool, mib) {
  const blocks = Array.from({ length: (mib * MIB) / BUFFER_BYTES }, () => pool.take(BUFFER_BYTES));
  for (const block of blocks) pool.give(block);
  return blocks;
}

t.test("idle buffers are kept up to a limit, and make way for those in demand", async (t) => {
  const { heap, pool } = open(t);
  swing(pool, 30);
  t.equal(heap.totalBytes, PoolLimit.KEPT_BYTES);
  pool.take(4 * MIB);
  t.equal(heap.totalBytes, PoolLimit.KEPT_BYTES);
});

t.test("a buffer that was released comes back with the view that it had", async (t) => {
  const { pool } = open(t);
  const first = new Set(swing(pool, 20));
  t.equal(swing(pool, 20).filter((block) => !first.has(block)).length, 0);
});

t.test("a buffer cannot be given back twice", async (t) => {
  const { pool } = open(t);
  for (const block of [pool.takeUnaligned(1), pool.take(1)]) {
    pool.give(block);
    t.throws(() => pool.give(block), /not lent/);
  }
});

/** Runs in a process of its own, since the size of a page is read once. */
function lendAtRandom() {
  const assert = require("node:assert/strict");
  const heap = new (require("./blobs.js").BlobHeap)();
  const pool = new (require("./buffer-pool.js").BufferPool)(heap);
  let seed = 1;
  const below = (limit) => (seed = (seed * 48271) % 2147483647) % limit;
  const lent = [];
  for (let step = 0; step < 20_000; step++) {
    if (lent.length > below(2000)) {
      const [{ block, mark }] = lent.splice(below(lent.length), 1);
      assert(block.bytes[0] === mark && block.bytes.at(-1) === mark, "buffers overlap");
      pool.give(block);
    } else {
      const block = pool.takeUnaligned(1 + below(2 ** (8 + below(10))));
      assert.equal(block.address % Math.min(block.sizeBytes, 4096), 0);
      block.bytes.fill(step & 255);
      lent.push({ block, mark: step & 255 });
    }
    assert.equal(pool.totalBytes, heap.totalBytes);
  }
  for (const { block } of lent) pool.give(block);
  const small = new pool.constructor(heap);
  for (let count = 0; count < 1024; count++) small.take(4096);
  return JSON.stringify([heap.capacityFor(1), pool.lentBytes, small.totalBytes]);
}

for (const pageBytes of [4096, 16_384, 65_536]) {
  t.test(`with pages of ${pageBytes} B, the pool counts what the heap gives it`, async (t) => {
    const output = execFileSync(process.execPath, ["-p", `(${lendAtRandom})()`], {
      cwd: fileURLToPath(new URL("../../dist/memory", import.meta.url)),
      env: { ...process.env, DASHCACHED_PAGE_BYTES: pageBytes },
    });
    const [pageBytesInUse, lentBytes, smallBytes] = JSON.parse(output);
    t.ok(pageBytesInUse >= pageBytes);
    t.equal(lentBytes, 0);
    t.equal(smallBytes, 4 * MIB, "small buffers share pages");
  });
}

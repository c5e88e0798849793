import { once } from "node:events";
import { createRequire } from "node:module";
import { Worker } from "node:worker_threads";
import t from "tap";
import { BlobHeap } from "../../dist/memory/blobs.js";
import { Block } from "../../dist/io/block.js";

const MIB = 1 << 20;
const LARGEST_BYTES = 1024 * MIB + 64 * 1024;

function heapFor(t) {
  const heap = new BlobHeap();
  t.teardown(() => heap.destroy());
  return heap;
}

t.test("capacities are whole pages, in eight classes per doubling", async (t) => {
  const heap = heapFor(t);
  const pageBytes = heap.capacityFor(1);
  const classes = [pageBytes];
  while (classes.at(-1) < LARGEST_BYTES) classes.push(heap.capacityFor(classes.at(-1) + 1));
  t.ok(classes.every((bytes) => bytes % pageBytes === 0));
  t.ok(classes.slice(0, -1).every((bytes) => heap.capacityFor(bytes) === bytes));
  t.same(
    classes.filter((bytes) => bytes > 8 * MIB && bytes <= 16 * MIB).map((bytes) => bytes / MIB),
    [9, 10, 11, 12, 13, 14, 15, 16],
  );
  for (const sizeBytes of [0, LARGEST_BYTES + 1]) {
    t.throws(() => heap.allocate(sizeBytes), { code: "EINVAL" });
  }
});

t.test("blobs of all sizes are aligned, apart, and counted", async (t) => {
  const heap = heapFor(t);
  const sizes = [1, 16_001, 200 * MIB, LARGEST_BYTES, 100 * MIB, 16_001, MIB + 1];
  for (const round of ["fresh", "reused"]) {
    const blobs = sizes.map((sizeBytes) => [heap.allocate(sizeBytes), heap.capacityFor(sizeBytes)]);
    blobs.sort(([left], [right]) => left - right);
    t.ok(
      blobs.every(([blob]) => blob % 4096 === 0),
      round,
    );
    t.ok(blobs.slice(1).every(([blob], index) => blobs[index][0] + blobs[index][1] <= blob));
    t.equal(
      heap.totalBytes,
      blobs.reduce((sum, [, bytes]) => sum + bytes, 0),
    );
    for (const [blob] of blobs) heap.release(blob);
    t.equal(heap.totalBytes, 0);
  }
});

t.test("a blob lasts until its last release, and no longer", async (t) => {
  const heap = heapFor(t);
  const blob = heap.allocate(20_000);
  heap.retain(blob);
  heap.release(blob);
  t.not(heap.allocate(20_000), blob);
  for (const unknown of [0, blob + 1, blob + 4096, blob + 100 * MIB, heapFor(t).allocate(1)]) {
    t.throws(() => heap.release(unknown), /not a live blob/);
  }
  heap.release(blob);
  t.throws(() => heap.release(blob), /not a live blob/);
  t.throws(() => heap.retain(blob), /not a live blob/);
  t.equal(heap.allocate(20_000), blob);
});

t.test("only the last 6 MiB of freed blobs keep their pages", async (t) => {
  const heap = heapFor(t);
  const blocks = Array.from({ length: 10 }, () => new Block(heap.allocate(MIB), MIB));
  for (const block of blocks) block.bytes.fill(1);
  for (const block of blocks) heap.release(block.address);
  t.same(
    blocks.map((block) => block.bytes[MIB - 1]),
    [0, 0, 0, 0, 1, 1, 1, 1, 1, 1],
  );
  t.equal(new Block(heap.allocate(MIB, true), MIB).bytes[MIB - 1], 0, "a cold one has none");
});

/** Runs in each worker: marks its blobs, and throws if anything else changes them. */
function churn({ BlobHeap }, { Block }, { handle, common, mark }) {
  const heap = new BlobHeap(handle);
  const held = [];
  for (let step = 0; step < 5000; step++) {
    heap.retain(common);
    const block = new Block(heap.allocate(16_001 + ((step * 7919) % 900_000)), 1);
    block.bytes[0] = mark;
    held.push(block);
    for (const old of held.splice(0, step % 50 === 49 ? 50 : 0)) {
      if (old.bytes[0] !== mark) throw new Error("a live blob changed");
      heap.release(old.address);
    }
    heap.release(common);
  }
}

t.test("threads share a heap", async (t) => {
  const heap = heapFor(t);
  const common = heap.allocate(MIB);
  const load = (name) => {
    const path = createRequire(import.meta.url).resolve(`../../dist/${name}.js`);
    return `require(${JSON.stringify(path)})`;
  };
  const code = `(${churn})(${load("memory/blobs")}, ${load("io/block")}, require("worker_threads").workerData)`;
  const exits = [1, 2, 3].map((mark) => {
    const workerData = { handle: heap.handle, common, mark };
    return once(new Worker(code, { eval: true, workerData }), "exit");
  });
  t.same(await Promise.all(exits), [[0], [0], [0]]);
  t.equal(heap.totalBytes, MIB);
});

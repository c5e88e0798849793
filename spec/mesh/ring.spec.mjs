import { once } from "node:events";
import { Worker, isMainThread, workerData } from "node:worker_threads";
import { Block, mapBlock } from "../../dist/io/block.js";
import { Ring, RingLayout } from "../../dist/mesh/ring.js";
import { Random } from "../support/sim/random.mjs";

const CAPACITY_BYTES = 2 ** 17;
const SIZE_BYTES = CAPACITY_BYTES + RingLayout.OVERHEAD_BYTES;
const BATCHES_PER_WRITER = 20_000;

function ringAt(address) {
  const block = new Block(address, SIZE_BYTES);
  return new Ring(block, new Int32Array(block.view.buffer), 0, CAPACITY_BYTES);
}

/** Each batch is its writer's number, then its own, repeated. */
function writeAll({ address, writer }) {
  const [ring, from, random] = [ringAt(address), mapBlock(4096), new Random(writer)];
  const words = new Int32Array(from.view.buffer).fill(writer);
  for (let batch = 0; batch < BATCHES_PER_WRITER; batch++) {
    const count = 2 + random.below(100);
    words.fill(batch, 1, count);
    while (!ring.append(from, 0, 4 * count)) Atomics.wait(NEVER_SET, 0, 0, 0.1);
  }
}

const NEVER_SET = new Int32Array(new SharedArrayBuffer(4));

if (isMainThread) await test((await import("tap")).default);
else writeAll(workerData);

async function test(t) {
  t.test("batches stay whole and in order, past the ring's end and past 2^31", async (t) => {
    const random = new Random(1);
    const ring = ringAt(mapBlock(SIZE_BYTES).address);
    const start = 2 ** 31 - 8 * CAPACITY_BYTES;
    ring.position = ring.words[ring.claimedAt] = ring.words[ring.readAt] = start;
    const from = mapBlock(RingLayout.BODY_MAX_BYTES);
    const sent = [];
    let [refusals, wrong] = [0, 0];
    for (let step = 0; step < 2000; step++) {
      if (random.chance(0.55)) {
        const bytes = 1 + random.below(random.pick([60, 3000, RingLayout.BODY_MAX_BYTES]));
        const body = from.bytes.subarray(0, bytes).fill(`${step},`);
        const hasRoom = ring.hasRoomFor(bytes);
        if (ring.append(from, 0, bytes) !== hasRoom) wrong++;
        if (hasRoom) sent.push(Buffer.from(body));
        else refusals++;
      } else if (sent.length > 0) {
        const { nextAt, nextBytes } = ring;
        if (!sent.shift().equals(ring.block.bytes.subarray(nextAt, nextAt + nextBytes))) wrong++;
        ring.release(nextBytes);
      } else if (ring.nextBytes !== 0) wrong++;
    }
    t.equal(wrong, 0);
    t.ok(refusals > 0 && ring.position < 0, "it was full at times, and its positions wrapped");
  });

  t.test("three threads write at once, and each one's batches arrive in order", async (t) => {
    const { address } = mapBlock(SIZE_BYTES);
    const ring = ringAt(address);
    const exits = [0, 1, 2].map((writer) =>
      once(new Worker(new URL(import.meta.url), { workerData: { address, writer } }), "exit"),
    );
    const counts = [0, 0, 0];
    let wrong = 0;
    for (let left = 3 * BATCHES_PER_WRITER; left > 0; left--) {
      while (ring.nextBytes === 0) await new Promise(setImmediate);
      const { nextAt, nextBytes } = ring;
      const [writer, ...rest] = ring.words.subarray(nextAt / 4, (nextAt + nextBytes) / 4);
      if (rest.some((batch) => batch !== counts[writer])) wrong++;
      counts[writer]++;
      ring.release(nextBytes);
    }
    await Promise.all(exits);
    t.same({ wrong, usedBytes: ring.usedBytes }, { wrong: 0, usedBytes: 0 });
  });
}

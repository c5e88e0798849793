import t from "tap";
import { BlobHeap } from "../../dist/memory/blobs.js";
import { BufferPool } from "../../dist/memory/buffer-pool.js";
import { createMesh, destroyMesh } from "../../dist/mesh/mesh.js";
import { RingReader, RingWriter } from "../../dist/mesh/ring.js";
import { Random } from "../support/sim/random.mjs";

/** So many that each ring has the smallest size. */
const THREADS = 32;
const BODY_MAX_BYTES = 17_000;

/** Both ends of one ring, and the frames that are on their way as `kind:body`. */
function connect(t) {
  const [mesh, heap] = [createMesh(THREADS), new BlobHeap()];
  t.teardown(() => {
    destroyMesh(mesh);
    heap.destroy();
  });
  const pool = new BufferPool(heap);
  const [writer, reader] = [new RingWriter(mesh, 0, 1, pool), new RingReader(mesh, 0, 1)];
  const [sent, previewed, received] = [[], [], []];
  let unfinished = [];
  const handler = {
    previewFrame: (kind) => unfinished.push(kind),
    finishPreview() {
      previewed.push(...unfinished);
      unfinished = [];
    },
    onFrame(kind, block, start, end) {
      if (previewed[received.length] !== kind) throw new Error(`${kind} was not previewed`);
      received.push(`${kind}:${block.bytes.toString("latin1", start, end)}`);
    },
  };
  const write = (bodyBytes, spareBytes = 0) => {
    const kind = sent.length % 2 ** 16;
    const body = Buffer.alloc(bodyBytes, `${kind},`);
    const at = writer.begin(bodyBytes + spareBytes);
    writer.end(kind, at + body.copy(writer.block.bytes, at));
    sent.push(`${kind}:${body}`);
  };
  const read = () => reader.read(handler);
  const drain = () => {
    while (writer.publish() || reader.hasFrames) read();
  };
  const firstDifference = () => sent.findIndex((frame, at) => frame !== received[at]);
  return { pool, writer, reader, sent, received, write, read, drain, firstDifference };
}

t.test("a frame is seen once it is published", async (t) => {
  const { writer, reader, received, write, read } = connect(t);
  t.equal(writer.publish(), false, "there is nothing to tell at first");
  write(3);
  t.equal(reader.hasFrames, false);
  t.equal(writer.publish(), true);
  t.equal(read(), false, "the writer needs no waking");
  t.same(received, ["0:0,0"]);
  t.equal(reader.hasFrames, false);
});

t.test("a writer that has filled the ring is woken when there is room", async (t) => {
  const { writer, write, read, drain, firstDifference } = connect(t);
  while (!writer.hasOverflow) write(1000);
  writer.publish();
  t.equal(writer.hasNewRoom, false);
  t.equal(read(), true);
  t.equal(writer.hasNewRoom, true);
  write(1);
  drain();
  t.equal(firstDifference(), -1, "a small frame does not overtake one that is kept back");
});

for (const seed of [1, 2, 3, 4]) {
  t.test(`frames arrive whole and in order through wraps and overflow, seed ${seed}`, async (t) => {
    const random = new Random(seed);
    const ring = connect(t);
    let overflows = 0;
    for (let turn = 0; turn < 400; turn++) {
      const maxBytes = random.pick([8, 300, BODY_MAX_BYTES]);
      for (let frames = random.below(40); frames > 0; frames--) {
        ring.write(random.below(maxBytes), random.below(64));
      }
      if (ring.writer.hasOverflow) overflows++;
      for (let rounds = random.below(8); rounds > 0; rounds--) {
        ring.writer.publish();
        if (random.chance(0.7)) ring.read();
      }
    }
    ring.drain();
    t.ok(overflows > 0 && overflows < 400, `${overflows} turns overflowed`);
    t.equal(ring.received.length, ring.sent.length);
    t.equal(ring.firstDifference(), -1);
    t.equal(ring.pool.lentBytes, 0, "the overflow's buffer is given back");
  });
}

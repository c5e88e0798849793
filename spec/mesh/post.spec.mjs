import t from "tap";
import { BlobHeap } from "../../dist/memory/blobs.js";
import { BufferPool } from "../../dist/memory/buffer-pool.js";
import { createMesh, destroyMesh } from "../../dist/mesh/mesh.js";
import { Post } from "../../dist/mesh/post.js";
import { mapBlock } from "../../dist/io/block.js";
import { Random } from "../support/sim/random.mjs";

const REPLY_MAX_BYTES = 17_000;
const scratch = mapBlock(REPLY_MAX_BYTES);

/** Worker 0 receives, and the others send to it. A reply stands for any mail. */
function connect(t, threads) {
  const [mesh, heap] = [createMesh(threads), new BlobHeap()];
  t.teardown(() => {
    destroyMesh(mesh);
    heap.destroy();
  });
  const pool = new BufferPool(heap);
  const [woken, uses] = [[], []];
  const [sent, received] = [0, 1].map(() => Array.from({ length: threads }, () => []));
  const mailListener = {
    lookahead: { addRecord() {}, add() {}, fetch() {} },
    writerFor: (sender) => ({
      block: scratch,
      reserve: () => 0,
      commit: (end) => received[sender].push(scratch.bytes.toString("latin1", 0, end)),
    }),
  };
  const useListener = { onUse: (key, ...rest) => uses.push([key.hashHigh, key.hashLow, ...rest]) };
  const wakeWorker = (index) => woken.push(index);
  const posts = Array.from(
    { length: threads },
    (_, index) => new Post({ index, mesh, pool, heap, wakeWorker }, mailListener, useListener),
  );
  const send = (sender, bytes, spareBytes = 0) => {
    const body = Buffer.alloc(bytes, `${sent[sender].length},`);
    const peer = posts[sender].to(0).replyTo(sender, false);
    const at = peer.reserve(bytes + spareBytes);
    peer.commit(at + body.copy(peer.block.bytes, at));
    sent[sender].push(`${body}`);
  };
  const isAllReceived = () => sent.every((bodies, at) => bodies.join() === received[at].join());
  return { pool, posts, woken, uses, received, send, isAllReceived };
}

t.test("mail is seen once it is delivered, and wakes only a worker that sleeps", async (t) => {
  const { posts, woken, received, send } = connect(t, 2);
  send(1, 3);
  t.equal(posts[0].fallAsleep(), true);
  posts[1].deliver();
  t.same(woken, [0]);
  send(1, 2);
  posts[1].deliver();
  t.same(woken, [0], "once");
  t.equal(posts[0].fallAsleep(), false, "it does not sleep on its mail");
  posts[0].receive();
  t.same(received[1], ["0,0", "1,"]);
});

t.test("a sender that has filled the ring is woken when there is room", async (t) => {
  const { posts, woken, send, isAllReceived } = connect(t, 3);
  while (!posts[1].hasUndelivered) {
    send(1, 10_000);
    posts[1].deliver();
  }
  send(1, 1);
  t.same([posts[1].fallAsleep(), posts[2].fallAsleep()], [true, true]);
  posts[0].receive();
  posts[0].deliver();
  t.same(woken, [1]);
  t.equal(posts[1].fallAsleep(), false, "nor would it have slept, had the room come first");
  posts[1].deliver();
  posts[0].receive();
  t.ok(isAllReceived(), "a small frame does not overtake one that is kept back");
});

for (const seed of [1, 2]) {
  t.test(`each sender's mail arrives whole and in order, seed ${seed}`, async (t) => {
    const random = new Random(seed);
    const { pool, posts, send, isAllReceived } = connect(t, 4);
    let overflows = 0;
    for (let turn = 0; turn < 400; turn++) {
      const sender = 1 + random.below(3);
      const maxBytes = random.pick([8, 300, REPLY_MAX_BYTES - 64]);
      for (let frames = random.below(40); frames > 0; frames--) {
        send(sender, 1 + random.below(maxBytes), random.below(64));
      }
      posts[sender].deliver();
      if (posts[sender].hasUndelivered) overflows++;
      if (random.chance(0.25)) posts[0].receive();
    }
    while (posts[0].hasUnread || posts.some((post) => post.hasUndelivered)) {
      for (const post of posts) post.deliver();
      posts[0].receive();
    }
    t.ok(overflows > 0 && overflows < 400, `${overflows} turns overflowed`);
    t.ok(isAllReceived());
    t.equal(pool.lentBytes, 0, "the outboxes' buffers are given back");
  });
}

t.test("uses wake nobody until their ring is filling", async (t) => {
  const { posts, woken, uses } = connect(t, 2);
  posts[0].fallAsleep();
  let count = 0;
  for (; woken.length === 0; count++) {
    posts[1]
      .to(0)
      .uses.add({ hashHigh: count, hashLow: -1 }, 7, 8, count % 2 === 1, 2 ** 31 + count);
    posts[1].deliver();
  }
  t.ok(count > 500, `after ${count} turns`);
  posts[0].uses.readAll();
  t.equal(uses.length, count);
  t.same(uses[3], [3, -1, 7, 8, true, 2 ** 31 + 3]);
  t.same(uses[4], [4, -1, 7, 8, false, 2 ** 31 + 4]);
});

t.test("of 256 threads, each use that is taken arrives, however far the shard lags", async (t) => {
  const { posts, uses } = connect(t, 256);
  const senders = posts.slice(1);
  let taken = 0;
  for (let before = -1; taken > before;) {
    before = taken;
    for (const post of senders)
      taken += post.to(0).uses.add({ hashHigh: 1, hashLow: 2 }, 3, 4, false, 5);
  }
  for (const post of senders) post.deliver();
  posts[0].uses.readAll();
  t.ok(taken > 8000, `${taken} were taken`);
  t.equal(uses.length, taken);
});

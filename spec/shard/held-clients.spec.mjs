import t from "tap";
import { BlobHeap } from "../../dist/io/blobs.js";
import { BufferPool } from "../../dist/io/buffer-pool.js";
import { Command } from "../../dist/shard/command.js";
import { HeldClients } from "../../dist/shard/held-clients.js";

const command = new Command();

function open(t) {
  const heap = new BlobHeap();
  t.teardown(() => heap.destroy());
  return new HeldClients(new BufferPool(heap));
}

function empty(held, hold) {
  hold.peek(command);
  hold.shift(command);
  held.finish();
}

t.test("a client keeps its hold, until many others have come and gone", async (t) => {
  const held = open(t);
  const waiting = held.begin(1, command);
  const finished = held.begin(2, command);
  empty(held, finished);
  t.equal(held.find(2), undefined);
  t.equal(held.begin(2, command), finished);
  empty(held, finished);

  for (let client = 3; client < 2000; client++) empty(held, held.begin(client, command));
  t.equal(held.count, 1);
  t.equal(held.find(1), waiting, "one that still waits is never forgotten");
  t.not(held.begin(2, command), finished);
});

t.test(
  "throttled clients leave the line in the order that they joined it, once each",
  async (t) => {
    const held = open(t);
    const holds = [0, 1, 2].map((client) => held.begin(client, command));
    const next = () => holds.indexOf(held.nextThrottled());
    for (const client of [2, 0, 2, 1]) held.throttle(holds[client]);
    t.equal(next(), 2);
    held.throttle(holds[2]);
    t.same([next(), next(), next(), next()], [0, 1, 2, -1]);
    t.notOk(held.hasThrottled);
  },
);

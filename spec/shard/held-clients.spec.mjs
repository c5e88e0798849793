import t from "tap";
import { BlobHeap } from "../../dist/memory/blobs.js";
import { BufferPool } from "../../dist/memory/buffer-pool.js";
import { Command } from "../../dist/shard/command.js";
import { HeldClients } from "../../dist/shard/held-clients.js";

const command = new Command();

function open(t) {
  const heap = new BlobHeap();
  t.teardown(() => heap.destroy());
  return new HeldClients(new BufferPool(heap));
}

function runOne(held, hold) {
  hold.peek(command);
  held.shift(hold, command);
}

t.test("a client is held until its last command has run, and its hold is reused", async (t) => {
  const held = open(t);
  const hold = held.begin(1, command);
  hold.push(command);
  runOne(held, hold);
  t.equal(held.find(1), hold);
  runOne(held, hold);
  t.same([held.find(1), held.count], [undefined, 0]);
  t.equal(held.begin(2, command), hold);
  t.same([held.find(1), held.count], [undefined, 1]);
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

import t from "tap";
import { BlobHeap } from "../../dist/memory/blobs.js";
import { MemoryBudget } from "../../dist/memory/memory-budget.js";

const MIB = 2 ** 20;

t.test("idle buffers may take only what the fullest shard can spare", async (t) => {
  const heap = new BlobHeap();
  t.teardown(() => heap.destroy());
  const shared = MemoryBudget.createShared(2);
  const [roomy, other] = [0, 1].map((index) => new MemoryBudget(shared, index, heap, 256 * MIB));
  roomy.publishKeyRoom(100 * MIB);
  const affordableMib = [120, 20, 8, -1].map((otherRoomMib) => {
    other.publishKeyRoom(otherRoomMib * MIB);
    roomy.refresh();
    return roomy.affordableBytes / MIB;
  });
  t.same(affordableMib, [46, 6, 0, 0]);
});

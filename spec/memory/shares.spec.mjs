import t from "tap";
import { BlobHeap } from "../../dist/memory/blobs.js";
import { Shares, TRANSIT_ALLOWANCE_BYTES } from "../../dist/memory/shares.js";

const MIB = 2 ** 20;

function divide(t, totalMib, threads) {
  const heap = new BlobHeap();
  t.teardown(() => heap.destroy());
  const shared = Shares.createShared(threads);
  const all = Array.from(
    { length: threads },
    (_, index) => new Shares(shared, index, heap, totalMib * MIB),
  );
  /** Publishes each shard's use, and gives their limits. */
  const limitsAt = (...usedMib) => {
    usedMib.forEach((mib, index) => all[index].publishUse(mib * MIB, mib * MIB));
    for (const shares of all) shares.refresh();
    return all.map(({ limitBytes }) => limitBytes / MIB);
  };
  return { heap, all, limitsAt };
}

t.test("one shard may hold half of the memory while the others leave theirs unused", async (t) => {
  for (const threads of [2, 4, 64])
    t.ok(divide(t, 256, threads).limitsAt(0)[0] > 128, `-t ${threads}`);
});

t.test(
  "full shards have equal shares, and one that took more is told to give it back",
  async (t) => {
    const { all, limitsAt } = divide(t, 256, 4);
    t.same(limitsAt(63, 64, 62, 64), [64, 64, 64, 64]);
    t.notOk(all.some(({ hasCutOthers, isSqueezed }) => hasCutOthers || isSqueezed));
    t.same(limitsAt(128, 60, 60, 60), [64, 64, 64, 64]);
    t.ok(all[0].isSqueezed && all[1].hasCutOthers);
  },
);

t.test("large values may borrow only half of what the fullest shard can spare", async (t) => {
  const { all, limitsAt } = divide(t, 256, 2);
  limitsAt(0, 108);
  t.equal(all[0].lendableBytes, 20 * MIB);
  all[1].addBorrowed(15 * MIB);
  limitsAt(0, 108);
  t.equal(all[0].lendableBytes, 5 * MIB);
});

t.test("a large value in transit comes out of -m past the allowance, as it arrives", async (t) => {
  const { heap, all, limitsAt } = divide(t, 256, 1);
  all[0].addUnarrived(64 * MIB);
  heap.allocate(64 * MIB);
  t.same(limitsAt(0), [256]);
  all[0].addUnarrived(-TRANSIT_ALLOWANCE_BYTES - 10 * MIB);
  t.same(limitsAt(0), [246]);
  t.notOk(all[0].isCostingItems);
  limitsAt(250);
  t.ok(all[0].isCostingItems);
});

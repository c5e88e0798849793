import t from "tap";
import { BlobHeap } from "../../dist/memory/blobs.js";
import { BufferPool } from "../../dist/memory/buffer-pool.js";
import { Account, Ledger, LedgerLimit, Side } from "../../dist/memory/ledger.js";
import { CLIENTS_BYTES, Shares } from "../../dist/memory/shares.js";

const KIB = 1024;
const MIB = 1024 * KIB;

/** A ledger beside a cache that has `spareMib` to lend. */
function open(t, spareMib = 0) {
  const heap = new BlobHeap();
  t.teardown(() => heap.destroy());
  const shares = new Shares(Shares.createShared(1), 0, heap, 256 * MIB);
  shares.publishUse(256 * MIB, (256 - 2 * spareMib) * MIB);
  shares.refresh();
  const ledger = new Ledger(new BufferPool(heap), shares);
  const served = [];
  /** A client that takes so much as soon as it may, and keeps it until `finish`. */
  const ask = (bytes, { side = Side.INPUT, isLarge = false } = {}) => {
    const attempt = () => {
      if (!isLarge && account.allowsOrWaits(bytes)) account.add(bytes);
      if (isLarge && !account.tryReserveLarge(bytes, bytes)) account.waitForLarge(bytes);
      if (!account.isWaiting) served.push(account);
    };
    const account = new Account(ledger, side, { isOnlyShortOfMemory: () => true, onRoom: attempt });
    attempt();
    return account;
  };
  const finish = (account) => {
    account.settle();
    account.add(-account.heldBytes);
    ledger.work();
  };
  const crowd = (count, ...args) => Array.from({ length: count }, () => ask(...args));
  return { ledger, shares, served, ask, finish, crowd };
}

t.test("no crowd takes what a request of half its size needs", async (t) => {
  for (const sizeBytes of [4 * KIB, 16 * KIB, 100 * KIB, MIB, 2 * MIB]) {
    const { ledger, ask, crowd } = open(t);
    crowd(3000, sizeBytes);
    ledger.work();
    t.ok(ledger.waiterCount > 0 && ledger.freeBytes > 0, `${sizeBytes} B`);
    t.notOk(ask(sizeBytes / 2).isWaiting);
  }
});

t.test("a small request never waits, even in an overdrawn ledger", async (t) => {
  const { ledger, ask } = open(t);
  ask(1).add(2 * CLIENTS_BYTES);
  t.notOk(ask(LedgerLimit.EXEMPT_BYTES).isWaiting);
  t.equal(ledger.portionBytes, LedgerLimit.PORTION_MIN_BYTES);
});

t.test(
  "what can never fit goes one at a time on each side, and holds up nobody else",
  async (t) => {
    const { ledger, served, ask, finish, crowd } = open(t);
    const inputs = crowd(3, 30 * MIB);
    const output = ask(30 * MIB, { side: Side.OUTPUT });
    ledger.work();
    t.same(
      served.map((one) => [...inputs, output].indexOf(one)),
      [0, 3],
    );
    t.equal(ledger.freeBytes, CLIENTS_BYTES);
    t.notOk(ledger.hasWork);

    inputs[0].settle();
    ledger.work();
    t.equal(ledger.waiterCount, 2, "an overdraft lasts until it is given back");
    finish(inputs[0]);
    t.equal(served.at(-1), inputs[2], "the newest and the oldest take turns");
    finish(inputs[2]);
    t.equal(served.at(-1), inputs[1]);
  },
);

t.test("the oldest waiter is served, however many newcomers keep arriving", async (t) => {
  const { ledger, served, ask, finish, crowd } = open(t);
  crowd(10, MIB);
  const oldest = ask(MIB);
  let rounds = 0;
  for (; oldest.isWaiting && rounds < 100; rounds++) {
    ask(MIB);
    finish(served.shift());
  }
  t.ok(rounds <= 12 && ledger.waiterCount > 0, `after ${rounds} rounds`);
});

t.test("only large values borrow from -m, and every loan is given back", async (t) => {
  const { ledger, shares, ask, finish, crowd } = open(t, 64);
  t.ok(ask(4 * MIB).isWaiting);
  const uploads = crowd(3, 30 * MIB, { isLarge: true });
  t.same(
    uploads.map(({ isWaiting }) => isWaiting),
    [false, false, true],
  );
  t.equal(ledger.freeBytes, CLIENTS_BYTES);
  uploads.forEach(finish);
  t.equal(shares.lendableBytes, 64 * MIB);
});

t.test("an account cannot release more than it holds", async (t) => {
  t.throws(() => open(t).ask(10).add(-11), /released more than it held/);
});

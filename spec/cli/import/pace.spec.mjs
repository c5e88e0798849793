import t from "tap";
import { exptimeOf } from "../../../dist/cli/import/item.js";
import { Pace } from "../../../dist/cli/import/pace.js";

/** Reads values of one size for ten seconds of a fake clock. Each batch takes a millisecond. */
function readForTenSeconds(limits, valueBytes) {
  const pace = new Pace({ itemsPerSecond: Infinity, bytesPerSecond: Infinity, ...limits });
  const result = { items: 0, largestBatch: 0 };
  for (let nowMs = 0; nowMs < 10_000; nowMs = Math.max(nowMs + 1, pace.dueAtMs)) {
    const items = pace.batchItems;
    pace.noteAsked(items, nowMs);
    pace.noteRead(items, items * valueBytes, nowMs);
    result.items += items;
    result.largestBatch = Math.max(result.largestBatch, items);
  }
  return result;
}

t.test("the tighter limit sets the pace", async (t) => {
  const limits = { itemsPerSecond: 1000, bytesPerSecond: 1e6 };
  const isAbout = ({ items }, wanted) => Math.abs(items / wanted - 1) < 0.01;
  t.ok(isAbout(readForTenSeconds(limits, 10), 10_000));
  t.ok(isAbout(readForTenSeconds(limits, 10_000), 1000));
  t.same(readForTenSeconds({ itemsPerSecond: 2 }, 10), { items: 20, largestBatch: 1 });
});

t.test("a batch holds about a mebibyte at most", async (t) => {
  t.equal(readForTenSeconds({}, 0).largestBatch, 512);
  t.equal(readForTenSeconds({}, 2 ** 18).largestBatch, 4);
  t.equal(readForTenSeconds({}, 2 ** 26).largestBatch, 1);
});

t.test("a lifetime is rounded down, and never to the exptime that means for ever", async (t) => {
  const nowMs = 1_800_000_000_000;
  const exptimeIn = (seconds) => exptimeOf({ expiresAtMs: nowMs + seconds * 1000 }, nowMs);
  const lifetimes = [-5, 0.999, 1, 59.9, 2_592_000, 2_592_001, 1e9, Infinity];
  const exptimes = [undefined, undefined, 1, 59, 2_592_000, 1_802_592_001, 2 ** 31 - 1, 0];
  t.strictSame(lifetimes.map(exptimeIn), exptimes);
});

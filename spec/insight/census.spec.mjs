import t from "tap";
import { ItemWalk } from "../../dist/insight/census/item-walk.js";
import {
  AgeSurvey,
  BigKeySurvey,
  PrefixSurvey,
  SizeSurvey,
} from "../../dist/insight/census/surveys.js";
import { WatchedCache } from "./watched-cache.mjs";

const cache = new WatchedCache(8 * 2 ** 20);
t.teardown(() => cache.close());

function ask(survey, maxItems = Infinity) {
  const walk = new ItemWalk(cache.store, survey, maxItems);
  for (;;) {
    const answer = walk.slice();
    if (answer !== undefined) return answer;
  }
}

const prefixes = (maxItems) =>
  ask(new PrefixSurvey(cache.sampling.prefixRule), maxItems).filter(({ items }) => items > 0);

cache.set("old", 9000);
cache.pass(100_000);
for (let id = 10_000; id < 30_000; id++) cache.set(`${id % 4 === 0 ? "a" : "b"}:${id}`, 30);
cache.set("dying", 16_000, 1);
cache.set("large", 5000);
cache.pass(1000);

t.test("a whole walk is exact, and leaves out what has expired", async (t) => {
  t.same(Object.fromEntries(ask(new SizeSurvey())), { 96: 20_000, 5088: 1, 9088: 1 });
  t.same(
    Object.fromEntries(prefixes().map(({ prefix, items, bytes }) => [prefix, [items, bytes]])),
    {
      "a:": [5000, 5000 * 37],
      "b:": [15_000, 15_000 * 37],
      "(none)": [2, 14_008],
    },
  );
  t.equal(ask(new AgeSurvey()), 101);
  t.same(ask(new BigKeySurvey(2)), [
    { key: "old", valueBytes: 9000, isInRam: true, idleSeconds: 101 },
    { key: "large", valueBytes: 5000, isInRam: true, idleSeconds: 1 },
  ]);
});

t.test("a walk that stops early scales its sample up", async (t) => {
  let shown = 0;
  ask({ visit: () => shown++, answer: () => true }, 4000);
  t.ok(shown > 2000 && shown <= 4000, `${shown} shown`);
  const { items } = prefixes(4000).find(({ prefix }) => prefix === "a:");
  t.ok(Math.abs(items - 5000) < 500, `${items} items`);
});

t.test("the last eviction is noted with its item's idle time", async (t) => {
  cache.store.losses.evictionLog = cache.sampling.findings;
  cache.pass(50_000);
  cache.budget.totalBytes = 2 ** 20;
  for (let turn = 0; turn < 10; turn++) cache.pass(0);
  const { nowSeconds } = cache.clock;
  t.same(cache.sampling.findings.lastEviction, { atSeconds: nowSeconds, idleSeconds: 51 });
});

t.test("flushed items are left out before they are freed", async (t) => {
  cache.store.reaper.flush(0);
  t.same(ask(new SizeSurvey()), []);
});

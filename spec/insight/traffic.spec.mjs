import t from "tap";
import { Findings } from "../../dist/insight/findings.js";
import { Sampling } from "../../dist/insight/sampling.js";
import { Dice } from "../../dist/insight/traffic/dice.js";
import { Histogram, Verb, boundUsOf } from "../../dist/insight/traffic/latency.js";
import { Random } from "../support/sim/random.mjs";
import { WatchedCache } from "./watched-cache.mjs";

function openCache(t) {
  const cache = new WatchedCache(2 ** 20);
  t.teardown(() => cache.close());
  return cache;
}

/** Calls `request` at this rate, in turns of 10 ms. */
function runFor(cache, seconds, perSecond, request) {
  for (let turn = 0, at = 0; turn < 100 * seconds; turn++) {
    for (let left = perSecond / 100; left > 0; left--) request(at++);
    cache.pass(10);
  }
}

t.test("the dice take some 500 a second, which stand for all", async (t) => {
  const dice = new Dice();
  let nowMs = 0;
  const run = (seconds, perMs) => {
    const taken = { samples: 0, odd: 0, all: 0 };
    for (const endMs = nowMs + 1000 * seconds; nowMs < endMs; nowMs += 10) {
      dice.beginTurn(nowMs);
      for (let at = 0; at < 10 * perMs; at++) {
        if (--dice.countdown > 0) continue;
        const weight = dice.take();
        taken.samples++;
        taken.all += weight;
        taken.odd += weight * (at & 1);
      }
    }
    return taken;
  };
  const busy = run(10, 1000);
  t.ok(busy.samples > 3000 && busy.samples < 8000, `${busy.samples} samples`);
  t.ok(Math.abs(busy.all / 1e7 - 1) < 0.04, `${busy.all} requests`);
  t.ok(Math.abs(busy.odd / busy.all - 0.5) < 0.03, "a client's pattern does not matter");
  nowMs += 2000;
  t.has(run(1, 0.1), { samples: 100, all: 100 }, "after a pause, a trickle is counted exactly");
});

t.test("a key with 1% of the requests is found, and forgotten once it is quiet", async (t) => {
  const cache = openCache(t);
  const random = new Random(1);
  const hottest = () =>
    cache.sampling.hotKeys.report(cache.clock.nowMs).keys.sort((a, b) => b.samples - a.samples);
  const mix = (hotKey) => () => cache.get(random.chance(0.01) ? hotKey : random.below(1e6));
  cache.set("first", 77);
  cache.set("second", 88);
  runFor(cache, 9, 10_000, mix("first"));
  const [first, runnerUp] = hottest();
  t.has(first, { key: "first", valueBytes: 77 });
  t.ok(Math.abs(first.getsPerSecond - 100) < 30, `${first.getsPerSecond} a second`);
  t.ok(runnerUp.samples < 3, "no other key looks hot");
  runFor(cache, 10, 10_000, mix("second"));
  t.has(hottest()[0], { key: "second", valueBytes: 88 });
  t.notOk(hottest().some(({ key }) => key === "first"));
  cache.pass(10_000);
  t.same(hottest(), []);
});

t.test("a look at a key by `me` is no request for it", async (t) => {
  const cache = openCache(t);
  runFor(cache, 1, 200, () => cache.inspect("a:1"));
  t.same(cache.sampling.hotKeys.report(cache.clock.nowMs).keys, []);
  t.notOk(cache.sampling.prefixes.report(cache.clock.nowMs).some((row) => row.gets > 0));
});

t.test("requests by prefix, in bounded memory", async (t) => {
  const cache = openCache(t);
  const report = () => cache.sampling.prefixes.report(cache.clock.nowMs);
  const rowOf = (name) => report().find((row) => row.prefix === name && row.gets > 0);
  cache.set("a:1:x", 1);
  runFor(cache, 20, 200, (at) => cache.get(["a:1:x", "a:2", "plain", `${at}:`][at % 4]));
  t.same(rowOf("a:"), { prefix: "a:", gets: 100, hits: 50, writes: 0.05 });
  t.has(rowOf("(none)"), { gets: 50, hits: 0 });
  t.has(rowOf("(other)"), { gets: (1000 - 511) / 20 });
  cache.pass(60_000);
  t.equal(rowOf("a:"), undefined);
});

t.test("a latency falls in the first bucket that is not below it", async (t) => {
  const { latencies } = new Findings(Findings.createShared(1), 0);
  const counts = latencies.of(Verb.incr, true);
  const bucketOf = (us) => {
    counts.fill(0);
    latencies.record(Verb.incr, true, us, 1);
    return counts.indexOf(1);
  };
  const wrong = [];
  for (let bucket = 0; bucket < Histogram.BUCKETS - 1; bucket++) {
    const us = boundUsOf(bucket);
    if (bucketOf(us) !== bucket || bucketOf(us + 0.5) !== bucket + 1) wrong.push(us);
  }
  t.same(wrong, []);
  t.same([0, 1e12].map(bucketOf), [0, Histogram.BUCKETS - 1]);
});

t.test("every long wait is timed, however few of the requests are", async (t) => {
  const clock = { nowMs: 1000, readMs: () => clock.nowMs + 0.01 };
  const sampling = new Sampling(Findings.createShared(1), 0, clock, { delimiter: ":" });
  const quick = { verb: Verb.set, arrivedAtMs: 1000 };
  for (let at = 0; at < 100_000; at++) sampling.onPlaceFilled(quick, false);
  sampling.onPlaceFilled({ verb: Verb.set, arrivedAtMs: 750 }, false);
  const buckets = [...sampling.findings.latencies.of(Verb.set, false)]
    .slice(0, Histogram.BUCKETS)
    .flatMap((count, bucket) => (count > 0 ? [{ us: boundUsOf(bucket), count }] : []));
  t.has(buckets, [{ us: 10 }, { us: 262_144, count: 1 }]);
  t.ok(Math.abs(buckets[0].count / 100_000 - 1) < 0.25);
});

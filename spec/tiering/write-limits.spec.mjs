/** The write budget, and the limit on how long a writer waits. */
import { GEOMETRY, KIB, MIB, fileOf } from "../support/sim/config.mjs";
import { Paced } from "../support/sim/paced.mjs";
import { Random } from "../support/sim/random.mjs";
import { get, keysOf, scripted, set } from "../support/sim/script.mjs";

const SETTINGS = {
  memoryBytes: MIB,
  maxItemBytes: MIB / 2,
  files: [fileOf(GEOMETRY, 256)],
  defragThreshold: 0.05,
};
const RATE = 100 * KIB;
const BUDGET = { ...SETTINGS, writeBudgetBytesPerSecond: RATE };

const setOf = (key, text = key) => set(key, text, 4000);
const isThere = (script) => (key) => script.placeOf(key).state !== "GONE";

function isNear(t, found, wanted, what) {
  t.ok(Math.abs(found / wanted - 1) < 0.1, `${what}: ${found}, within 10% of ${wanted}`);
}

for (const writePolicy of ["eager", "lazy"]) {
  scripted(
    `a budget holds for a minute, under ${writePolicy}`,
    { ...BUDGET, writePolicy },
    (t, script) => {
      const paced = new Paced(script);
      paced.run(60_000, (ms) => [setOf(`key${ms}`)], 10);
      const { stats } = script;
      isNear(t, stats.tiered_bytes_written, 60 * RATE, "bytes written");
      t.equal(
        stats.curr_items + stats.evictions_write_budget,
        6000,
        "it drops only what it refuses",
      );
      t.equal(stats.tiered_total_stashes, stats.tiered_entries, "and nothing that is on flash");
      t.ok(paced.waitMaxMs <= 20, `and writers do not wait for it: ${paced.waitMaxMs} ms`);
    },
  );
}

scripted(
  "a budget covers defragmentation",
  { ...BUDGET, files: [fileOf(GEOMETRY, 24)] },
  (t, script) => {
    const random = new Random(3);
    const paced = new Paced(script);
    const churn = () => [setOf(`key${random.below(700)}`, `text${random.int32()}`)];
    paced.run(40_000, churn, 10);
    const before = script.stats;
    paced.run(60_000, churn, 10);
    const change = (name) => script.stats[name] - before[name];
    t.ok(change("tiered_written_defrag_bytes") > 0.05 * 60 * RATE, "it takes over 5%");
    t.ok(
      Math.abs(change("tiered_bytes_written") / (60 * RATE) - 1) < 0.02,
      "yet the sum is within 2%",
    );
  },
);

scripted("a budget is spent on the values that were read", BUDGET, (t, script) => {
  const [read, unread] = [[], []];
  const store = (ms) => {
    const key = `key${ms}`;
    (ms % 50 === 0 ? read : unread).push(key);
    return ms % 50 === 0 ? [setOf(key), get(key)] : [setOf(key)];
  };
  new Paced(script).run(30_000, store, 10);
  t.equal(read.filter(isThere(script)).length, read.length);
  t.ok(unread.filter(isThere(script)).length < unread.length / 4);
});

scripted("a burst that fits in RAM waits there for the budget", BUDGET, (t, script) => {
  new Paced(script).run(200, (ms) => [setOf(`key${ms}`)]);
  t.ok(script.stats.tiered_entries < 60);
  script.rest();
  t.match(script.stats, { curr_items: 200, tiered_entries: 200 });
});

scripted("a value that the budget drops uncovers no older one", BUDGET, (t, script) => {
  script.store(setOf("key", "old"));
  t.equal(script.placeOf("key").state, "COOLED");
  const flood = (prefix) => keysOf(prefix, 400).map((key) => setOf(key));
  script.store(...flood("before"), setOf("key", "new"), ...flood("after"));
  t.ok(script.stats.evictions_write_budget > 0);
  t.same(script.fetch("key"), ["NOT_FOUND"]);
});

scripted(
  "with evictions off, writers wait for the budget",
  { ...BUDGET, evictions: false },
  (t, script) => {
    const paced = new Paced(script);
    paced.run(5000, (ms) => [setOf(`key${ms}`)], 10);
    script.rest();
    t.equal(script.stats.curr_items, 500);
    t.ok(paced.waitMaxMs > 1000);
  },
);

/** Clients offer 16 MB/s in all to a disk that takes 2. */
function outrun(script, durationMs) {
  const paced = new Paced(script, 2 * MIB);
  const sets = (ms) =>
    [0, 1, 2, 3].map((client) => Object.assign(setOf(`${client}:${ms}`), { client }));
  paced.run(durationMs, sets);
  return paced;
}

scripted(
  "by default writers wait for a slow disk, and the shard says so",
  SETTINGS,
  (t, script) => {
    const paced = outrun(script, 400);
    t.equal(script.stats.tiered_shards_behind, 0);
    paced.run(1900, () => []);
    t.equal(script.stats.tiered_shards_behind, 1);
    script.settle({ quietMs: 2000 });
    t.ok(paced.waitMaxMs > 1000);
    t.match(script.stats, { curr_items: 1600, tiered_shards_behind: 0 });
  },
);

for (const maxWriteWaitMs of [0, 20]) {
  scripted(
    `no set waits for over ${maxWriteWaitMs} ms`,
    { ...SETTINGS, maxWriteWaitMs },
    (t, script) => {
      script.store(setOf("hot"));
      script.fetch("hot");
      const paced = outrun(script, 1000);
      t.ok(paced.waitMaxMs <= maxWriteWaitMs + 1, `${paced.waitMaxMs} ms`);
      const { stats } = script;
      t.equal(stats.curr_items + stats.evictions_write_wait, 4001, "each loss is counted");
      isNear(t, stats.tiered_bytes_written, 2 * MIB, "the disk is kept busy");
      t.ok(["hot", "0:999", "3:980"].every(isThere(script)), "the hot and the newest stay");
    },
  );
}

scripted(
  "a wait that is not reached drops nothing",
  { ...SETTINGS, maxWriteWaitMs: 500 },
  (t, script) => {
    const paced = outrun(script, 100);
    paced.run(1000, () => []);
    t.ok(paced.waitMaxMs > 100);
    t.equal(script.stats.curr_items, 400);
  },
);

scripted(
  "a silent disk holds no writer past the limit",
  { ...SETTINGS, maxWriteWaitMs: 20, writeDepth: 200 },
  (t, script) => {
    const paced = new Paced(script, 0);
    paced.run(1000, (ms) => [setOf(`key${ms}`), set(`small${ms}`, "small", 10)]);
    t.ok(paced.waitMaxMs <= 21, `${paced.waitMaxMs} ms`);
    t.ok(script.rig.unanswered.size <= 2 * 21, "and only the latest are still waiting");
  },
);

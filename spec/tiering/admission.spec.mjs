/** What a full flash refuses. It holds about 2,000 of the values here, and RAM about 250. */
import { GEOMETRY, MIB, fileOf } from "../support/sim/config.mjs";
import { Paced } from "../support/sim/paced.mjs";
import { Random } from "../support/sim/random.mjs";
import { keysOf, scripted, set } from "../support/sim/script.mjs";

const VALUE_BYTES = 1000;
const CAPACITY = 2000;
const SETTINGS = {
  memoryBytes: MIB / 2,
  maxItemBytes: MIB / 4,
  files: [fileOf(GEOMETRY, 32)],
  writePolicy: "auto",
  defragThreshold: 0.05,
};

/** A power law over twenty times what fits. */
function skewed() {
  const random = new Random(7);
  return () => `key${Math.floor((1 + random.fraction() * 1.9) ** 10)}`;
}

/** Each key is asked for twice, the second time long after it has left RAM. */
const twice = () => (at) => `key${at % 2 === 0 ? at / 2 : (at - 1) / 2 - 600}`;

function compare(name, count, keys, check) {
  let without;
  scripted(`${name}, without admission`, { ...SETTINGS, admission: false }, (t, script) => {
    without = new Paced(script).lookAside(count, keys(), VALUE_BYTES);
    t.ok(script.stats.evictions_flash_full > 0);
    t.equal(script.stats.evictions_not_admitted, 0);
  });
  scripted(name, SETTINGS, (t, script) => {
    const { misses, writtenBytes } = new Paced(script).lookAside(count, keys(), VALUE_BYTES);
    t.comment(
      `misses ${misses} and ${without.misses}; bytes ${writtenBytes} and ${without.writtenBytes}`,
    );
    check(t, script, misses / without.misses, writtenBytes / without.writtenBytes);
  });
}

compare("a skewed load", 40_000, skewed, (t, script, missRatio, writeRatio) => {
  t.ok(missRatio <= 1, "misses no more");
  t.ok(writeRatio < 0.6, "and writes much less");
  t.ok(script.stats.tiered_doubted_percent > 50);

  const bulk = keysOf("bulk", 2 * CAPACITY);
  script.inBatches(bulk.map((key) => set(key, key, VALUE_BYTES)));
  const gone = bulk.slice(-0.75 * CAPACITY).filter((key) => script.placeOf(key).state === "GONE");
  t.same(gone, [], "a bulk load that follows keeps its newest 75%");
});

compare("keys that are read once, much later", 20_000, twice, (t, script, missRatio) => {
  t.ok(missRatio < 1.02, "miss about as much");
  t.ok(script.stats.tiered_doubted_percent < 2, "since admission stands down");
});

scripted("nothing is refused while there is room", SETTINGS, (t, script) => {
  const paced = new Paced(script);
  const refill = (prefix, count) => paced.lookAside(count, (at) => prefix + at, VALUE_BYTES);
  refill("first", 1600);
  t.equal(script.stats.curr_items, 1600 - 8, "the last turn's misses are not refilled");
  refill("flood", 8000);
  t.ok(script.stats.evictions_not_admitted > 1000, "keys that never return are refused");

  script.turn(() => script.rig.flush());
  script.settle();
  t.equal(script.stats.tiered_doubted_percent, 0);
  refill("again", 1600);
  t.equal(script.stats.curr_items, 1600 - 8);
});

scripted(
  "a doubted value is admitted once it is read, or its key returns",
  SETTINGS,
  (t, script) => {
    const paced = new Paced(script);
    const flood = (prefix, count) => paced.lookAside(count, (at) => prefix + at, VALUE_BYTES);
    const refill = (key) => {
      t.same(script.fetch(key), ["NOT_FOUND"]);
      script.store(set(key, key, VALUE_BYTES));
    };
    flood("first", 8000);
    for (const key of ["read", "unread"]) refill(key);
    script.fetch("read");
    flood("second", 320);
    refill("unread");
    t.equal(script.placeOf("unread").state, "COOLED");
    flood("third", 800);
    t.same(script.fetch("read", "unread"), ["read", "unread"]);
  },
);

/** Other threads read a table while its owner changes it. `npm run simulate -- --readers` tries more. */
import t from "tap";
import { Counter } from "../../dist/base/stats.js";
import { Geometry } from "../../dist/table/buckets.js";
import { Item, Mark } from "../../dist/table/item.js";
import { Finding } from "../../dist/table/table-reader.js";
import { Random } from "../support/sim/random.mjs";
import { Readers, addReaders } from "../support/sim/readers.mjs";
import { Simulation } from "../support/sim/simulation.mjs";
import { KEY_BYTES, MIB, RamCache, idOf } from "./ram-cache.mjs";

/** A segment so full that items wait in probation, and leave it. */
const CROWDED = { keyCount: 0, waitingCount: 30, deleteRate: 0.1, reshapeRate: 0, steps: 1000 };
/** So few that segments can merge. By themselves, they would split and merge too seldom to race. */
const RESHAPING = { keyCount: 40, waitingCount: 0, deleteRate: 0.2, reshapeRate: 0.3, steps: 300 };

/** A table that changes in every way, and readers who are aimed at whatever is about to change. */
class Race {
  deletedId = 0;

  constructor(seed, habits) {
    this.random = new Random(seed);
    this.habits = habits;
    this.cache = new RamCache(64 * MIB, seed);
    const { table } = this.cache;
    const isCrowded = () => table.countIn(0, Geometry.HOME_BUCKETS) >= habits.waitingCount;
    this.keyCount = 0;
    while (this.keyCount < habits.keyCount || !isCrowded()) this.cache.set(this.keyCount++, 8);
    this.readers = new Readers(this.cache.store, this.random);
  }

  run() {
    try {
      for (let step = 0; step < this.habits.steps; step++) this.#step();
      this.cache.store.reaper.flush(0);
      for (let step = 0; step < 20; step++) {
        this.readers.endStep();
        this.#aim(this.#anyId());
      }
    } finally {
      this.readers.close();
      this.cache.close();
    }
  }

  #step() {
    const { random, cache, readers } = this;
    const id = this.#victim();
    this.#aim(id);
    this.#aim(this.#neighbourOf(id));
    if (random.chance(this.habits.reshapeRate)) this.#reshape();
    else if (random.chance(this.habits.deleteRate)) cache.delete((this.deletedId = id));
    else if (random.chance(0.3)) cache.set(id, random.pick([8, 40, 700]), random.int32());
    else if (random.chance(0.4)) cache.get(id);
    else if (random.chance(0.9)) this.#edit(cache.peek(id));
    else cache.records.compact(() => {});
    readers.endStep();
  }

  /** Two changes in place, as `md` with I and T makes. */
  #edit(item) {
    const { random } = this;
    const { editor, nowSeconds } = this.cache.store;
    if (item === undefined) return;
    const edits = [
      () => editor.setExpiry(item, nowSeconds + 1000 + random.below(2 ** 24)),
      () => editor.renewCas(item),
      () => editor.setCas(item, random.int32(), random.int32()),
      () => editor.changeMarks(item, ...random.shuffle([Mark.STALE, Mark.WON])),
    ];
    for (const edit of random.shuffle(edits).slice(2)) edit();
  }

  #reshape() {
    const { random } = this;
    const { table } = this.cache;
    const { segmentCount } = table.directory;
    const segment = random.chance(0.5) ? segmentCount - 1 : random.below(segmentCount);
    if (segmentCount < random.below(16) && table.directory.depthOf(segment) < 9)
      table.split(segment);
    else table.merge(segment);
  }

  /** Most races need the key of a lookup that is under way, or one that is absent or in probation. */
  #victim() {
    const { random } = this;
    const { busyKeys } = this.readers;
    if (busyKeys.length > 0 && random.chance(0.2))
      return random.pick(busyKeys).block.view.getInt32(0, true);
    if (random.chance(0.2)) return this.deletedId;
    const probation = Geometry.HOME_BUCKETS + random.below(Geometry.PROBATION_BUCKETS);
    return (random.chance(0.4) ? this.#anyIdIn(probation) : undefined) ?? this.#anyId();
  }

  #anyIdIn(bucket) {
    const { table } = this.cache;
    const count = table.buckets.count(bucket);
    if (count === 0) return undefined;
    const item = new Item();
    table.load((bucket << Geometry.SLOT_SHIFT) + this.random.below(count), item);
    return idOf(item);
  }

  #anyId() {
    return this.random.below(this.keyCount);
  }

  /** A key in one of the buckets that a change to this one would disturb. */
  #neighbourOf(id) {
    const { table } = this.cache;
    const item = this.cache.peek(id);
    const bucket = item ? item.slot >> Geometry.SLOT_SHIFT : table.homeFor(this.cache.key);
    return this.#anyIdIn(bucket) ?? id;
  }

  #aim(id) {
    const key = Buffer.alloc(KEY_BYTES);
    key.writeInt32LE(id);
    this.readers.start(key);
  }
}

/** Makes `name` do nothing to the versions while `owner[method]` runs, wherever `isMuted` agrees. */
function mute(exposed, owner, method, isMuted = () => true, name = "beginChange") {
  const [original, bump] = [owner[method].bind(owner), exposed[name].bind(exposed)];
  let isInside = false;
  exposed[name] = (segment) => (isInside && isMuted(segment) ? undefined : bump(segment));
  owner[method] = (...args) => {
    isInside = true;
    const outcome = original(...args);
    isInside = false;
    return outcome;
  };
}

const isLastSegment = (table) => (segment) => segment === table.directory.segmentCount - 1;
const inBuckets = (method) => (store) => [store.records.table.buckets, method];
const inEditor = (method) => (store) => [store.editor, method];

/** Each place that turns readers away, as the arguments of `mute`. */
const BUMPS_OF_ITEMS = {
  "a new slot": inBuckets("insert"),
  "a slot that moves up": inBuckets("raise"),
  "a slot that leaves its bucket": inBuckets("remove"),
  "a record that moves or is replaced": inBuckets("repoint"),
  "a delete": inEditor("remove"),
  "a new expiry": inEditor("setExpiry"),
  "a new token": inEditor("renewCas"),
  "a client's token": inEditor("setCas"),
  "a meta state": inEditor("changeMarks"),
};
const BUMPS_OF_SHAPE = {
  "the new half of a split": ({ records }) => [records.table.directory, "split"],
  "a directory that doubles": ({ records }) => [records.table.directory, "double"],
  "a segment that is renumbered": ({ records: { table } }) => [
    table,
    "merge",
    isLastSegment(table),
  ],
  "a flush": (store) => [store.reaper, "flush", undefined, "setFlushTime"],
};

t.test("no reader finds a torn or stale item, or misses one that is there", async (t) => {
  for (let seed = 1; seed <= 6; seed++) {
    const race = new Race(seed, seed % 2 === 0 ? CROWDED : RESHAPING);
    race.run();
    t.ok(
      Math.min(...race.readers.counts) > 10,
      `seed ${seed} has each finding: ${race.readers.counts}`,
    );
  }
});

for (const [name, locate] of Object.entries({ ...BUMPS_OF_ITEMS, ...BUMPS_OF_SHAPE })) {
  t.test(`without its move of the version, ${name} is caught`, async (t) => {
    t.throws(() => {
      for (let seed = 1; seed <= 200; seed++) {
        const race = new Race(seed, name in BUMPS_OF_SHAPE ? RESHAPING : CROWDED);
        mute(race.cache.records.exposed, ...locate(race.cache.store));
        race.run();
      }
    }, /^a reader of/);
  });
}

t.test("the same holds for real commands, while values go to flash and come back", async (t) => {
  const totals = { found: 0, uploads: 0 };
  for (let seed = 1; totals.found < 3000 || totals.uploads === 0; seed++) {
    const simulation = new Simulation(seed);
    const readers = addReaders(simulation);
    t.doesNotThrow(() => simulation.run(), `seed ${seed}`);
    totals.found += readers.counts[Finding.FOUND];
    totals.uploads += simulation.rig.counters[Counter.tiered_total_uploads];
  }
});

t.test(
  "a cold key is never taken for a miss, unless the shard hides that it has any",
  async (t) => {
    const run = (isHiding) => {
      const simulation = new Simulation(1, { coldTagBits: 16 });
      if (isHiding) simulation.rig.store.records.exposed.setHasColdKeys = () => {};
      addReaders(simulation);
      try {
        const { counters } = simulation.rig;
        while (counters[Counter.tiered_cold_key_reads] < 200) simulation.runPhase();
      } finally {
        simulation.rig.close();
      }
    };
    t.doesNotThrow(() => run(false));
    t.throws(() => run(true), /found "absent", but it was only "unknown"/);
  },
);

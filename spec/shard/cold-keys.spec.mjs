/** Keys that leave RAM, a step at a time. The rig's model checks every reply. */
import { Op, Option } from "../../dist/shard/command.js";
import { ItemListing } from "../../dist/shard/list-items.js";
import { ParkedScan } from "../../dist/shard/parked-scan.js";
import { GEOMETRY, KIB, fileOf } from "../support/sim/config.mjs";
import { Request } from "../support/sim/request.mjs";
import { answerTo, append, get, keysOf, remove, scripted, set } from "../support/sim/script.mjs";

/** The table has room for about a thousand keys, and the cold index for five thousand. */
const CROWDED = { memoryBytes: 64 * KIB, maxItemBytes: 32 * KIB, files: [fileOf(GEOMETRY, 48)] };
const NO_LOSS = { evictions_ram_full: 0, evictions_index_full: 0, evictions_flash_full: 0 };

const touch = (key, exptime) => Object.assign(new Request(Op.GET, key, Option.TOUCH), { exptime });
const inspect = (key) => new Request(Op.INSPECT, key);

function coldKeysOf({ rig: { coldWatch } }) {
  const keys = [];
  coldWatch.forEachEntry((entry) => keys.push(coldWatch.liveKeyOf(entry)));
  return keys;
}

/** Stores new keys, and gives those of all that are then cold. */
function crowd(script, prefix, count, sizeBytes = 100, fields = {}) {
  script.inBatches(keysOf(prefix, count).map((key) => set(key, key, sizeBytes, fields)));
  return coldKeysOf(script);
}

/** By how much the stats change while `act` runs. */
function changeIn(script, act) {
  const before = script.stats;
  act();
  return Object.fromEntries(
    Object.entries(script.stats).map(([name, n]) => [name, n - before[name]]),
  );
}

scripted("no key goes cold while RAM has room for it", CROWDED, (t, script) => {
  t.same(crowd(script, "key", 700), []);
  script.store(...keysOf("key", 200).map(remove), get("absent"));
  t.match(script.stats, { tiered_disk_reads: 0, tiered_cold_index_bytes: 0 });
});

scripted("keys that fill RAM go cold, and a get of one is one read", CROWDED, (t, script) => {
  const cold = crowd(script, "key", 3500);
  t.ok(cold.length > 3000);
  t.match(script.stats, { ...NO_LOSS, curr_items: 3500, tiered_cold_keys: cold.length });
  const change = changeIn(script, () => t.same(script.fetch(cold[0]), [cold[0]]));
  t.match(change, { tiered_disk_reads: 1, tiered_ram_misses: 1, tiered_total_reinstatements: 1 });
  t.not(script.placeOf(cold[0]).state, "GONE", "and it is back in the table");
  t.match(
    changeIn(script, () => script.store(append(cold[1], "!"))),
    { tiered_disk_reads: 1 },
  );
});

scripted("with the flag off, keys are evicted", { ...CROWDED, coldKeys: false }, (t, script) => {
  t.same(crowd(script, "key", 2000), []);
  t.ok(script.stats.evictions_index_full > 500);
});

scripted("commands wait in order for a cold key, and no other key does", CROWDED, (t, script) => {
  const [key] = crowd(script, "key", 2000);
  const waiting = script.send(get(key), set(key, "new"), get(key), remove(key), get(key));
  t.same(script.send(get("absent")).map(answerTo), ["NOT_FOUND"]);
  t.same(waiting.map(answerTo), Array(5).fill("waiting"));
  t.equal(script.reads.length, 1);
  script.complete(script.reads[0]);
  t.same(waiting.map(answerTo), [key, "OK", "new", "OK", "NOT_FOUND"]);
});

scripted(
  "keys that share a tag leave each other alone",
  { ...CROWDED, coldTagBits: 6 },
  (t, script) => {
    crowd(script, "key", 1500);
    const strangers = keysOf("stranger", 100);
    const change = changeIn(script, () => {
      t.same(new Set(script.fetch(...strangers)), new Set(["NOT_FOUND"]));
      script.store(...keysOf("other", 100).map(remove));
    });
    t.ok(change.tiered_cold_key_collisions > 10);
    t.match(change, { curr_items: 0, delete_hits: 0, tiered_checksum_errors: 0 });
  },
);

scripted("a touched item is written again before it goes cold", CROWDED, (t, script) => {
  const keys = crowd(script, "key", 2000).slice(0, 50);
  script.store(...keys.map((key) => touch(key, 5000)));
  const cold = crowd(script, "more", 2000);
  t.ok(keys.filter((key) => cold.includes(key)).length >= 10, "some have gone cold again");
  const looks = keys.map(inspect);
  script.store(...looks);
  t.ok(looks.every(({ expected }) => expected.ttlSeconds > 4000));
  script.store(...keys.map(remove));
});

scripted("small values go to flash rather than be evicted", CROWDED, (t, script) => {
  crowd(script, "key", 700, 10);
  t.equal(script.stats.tiered_bytes_written, 0);
  t.ok(crowd(script, "more", 2800, 10).length > 2500);
  t.match(script.stats, { ...NO_LOSS, curr_items: 3500 });
});

scripted(
  "unless the user has set a minimum",
  { ...CROWDED, isMinValueFixed: true },
  (t, script) => {
    t.same(crowd(script, "key", 2000, 10), []);
    t.equal(script.stats.tiered_bytes_written, 0);
  },
);

scripted("a full index evicts the oldest", { ...CROWDED, defragThreshold: 0.05 }, (t, script) => {
  const cold = crowd(script, "key", 9000, 64);
  const { curr_items: items, evictions_index_full: evictions } = script.stats;
  t.ok(items > 4500 && items + evictions === 9000, `${items} stay`);
  const oldest = cold.filter((key) => Number(key.slice(3)) < 2000);
  t.ok(oldest.length < 200, `${oldest.length} of the first 2,000 stay`);
});

scripted(
  "with -M, a full index refuses new keys",
  { ...CROWDED, evictions: false },
  (t, script) => {
    crowd(script, "key", 7000, 64);
    const { curr_items: items, store_no_memory: refusals } = script.stats;
    t.ok(items > 4500 && items + refusals === 7000, `${items} were taken`);
  },
);

scripted(
  "with -M, small values wait for the disk, and are not refused",
  { ...CROWDED, evictions: false },
  (t, script) => {
    crowd(script, "key", 3000, 10);
    t.match(script.stats, { curr_items: 3000, store_no_memory: 0 });
  },
);

scripted(
  "cold keys outlast a short failure of the disk, and give way to a long one",
  CROWDED,
  (t, script) => {
    crowd(script, "key", 3500);
    const faultFor = ({ kind }) => (kind === "write" ? "EIO" : undefined);
    const storeAsDiskFails = (prefix) => {
      for (const key of keysOf(prefix, 600)) {
        script.send(set(key, key, 100));
        script.settle({ faultFor, quietMs: 1 });
      }
      return script.stats;
    };
    t.ok(storeAsDiskFails("early").tiered_cold_keys > 3000);
    script.wait(61_000);
    const stats = storeAsDiskFails("late");
    t.equal(stats.tiered_cold_keys, 0);
    t.ok(stats.curr_items > 250, "which leaves a RAM cache");
  },
);

scripted(
  "values that are read take RAM from keys",
  { ...CROWDED, memoryBytes: 256 * KIB },
  (t, script) => {
    const hot = crowd(script, "key", 8000, 200).slice(0, 250);
    for (let round = 0; round < 4; round++) script.fetch(...hot);
    const { tiered_ram_hits: hits } = changeIn(script, () => script.fetch(...hot));
    t.ok(hits > 200, `${hits} come from RAM, where keys had left room for 70`);
    t.match(script.stats, NO_LOSS);
  },
);

scripted(
  "and so they do when the index is full",
  { ...CROWDED, memoryBytes: 160 * KIB },
  (t, script) => {
    const isRecent = (key) => Number(key.slice(3)) > 12_000;
    const hot = crowd(script, "key", 14_000, 100).filter(isRecent).slice(0, 110);
    t.ok(script.stats.evictions_index_full > 0);
    for (let round = 0; round < 6; round++) script.fetch(...hot);
    const { tiered_warm_bytes: warm, tiered_cold_storage_bytes: cooled } = script.stats;
    t.ok(warm + cooled > 1.1 * script.rig.store.ram.headroomBytes, `${warm + cooled} B`);
  },
);

scripted(
  "a lower limit sends keys cold, and then evicts them",
  { ...CROWDED, memoryBytes: 256 * KIB },
  (t, script) => {
    t.same(crowd(script, "key", 3000), []);
    const lowerTo = (bytes) => {
      script.turn(() => (script.rig.budget.totalBytes = bytes));
      script.turn();
      script.settle();
      t.ok(script.rig.store.ram.usedBytes <= bytes);
      return script.stats;
    };
    t.match(lowerTo(96 * KIB), { ...NO_LOSS, curr_items: 3000 });
    t.ok(lowerTo(40 * KIB).evictions_index_full > 0);
  },
);

scripted("expired and flushed cold items are freed with no read", CROWDED, (t, script) => {
  crowd(script, "brief", 1500, 100, { exptime: 20 });
  crowd(script, "key", 1500);
  const { tiered_disk_reads: reads, tiered_regions_defragmented: scans } = script.stats;
  script.wait(30_000);
  t.equal(script.stats.curr_items, 1500);
  script.turn(() => script.rig.flush());
  t.same(script.fetch("key1"), ["NOT_FOUND"]);
  script.rest();
  t.match(script.stats, { curr_items: 0, tiered_cold_index_bytes: 0, reclaimed: 3000 });
  t.equal(script.stats.tiered_disk_reads - reads, script.stats.tiered_regions_defragmented - scans);
});

scripted("a flush overtakes the read of a cold key", CROWDED, (t, script) => {
  const [key] = crowd(script, "key", 2000);
  const [reader] = script.send(get(key));
  script.turn(() => script.rig.flush());
  script.settle();
  t.equal(answerTo(reader), "NOT_FOUND");
});

scripted("a silent disk costs a cold key only if it is to change", CROWDED, (t, script) => {
  const [read, changed] = crowd(script, "key", 2000);
  const requests = script.send(get(read), remove(changed));
  script.disk.noteHang();
  script.wait(5000);
  t.same(requests.map(answerTo), ["NOT_FOUND", "NOT_FOUND"]);
  script.rest();
  t.same(script.fetch(read, changed), [read, "NOT_FOUND"]);
  t.match(script.stats, { lost_read_error: 1, tiered_unanswered_fetches: 1 });
});

scripted(
  "defragmentation keeps the cold items of a region that it cannot scan",
  CROWDED,
  (t, script) => {
    crowd(script, "key", 3000);
    const doomed = keysOf("key", 3000).filter((_, at) => at % 4 !== 0);
    const faultFor = ({ kind, bytes }) =>
      kind === "read" && bytes === GEOMETRY.regionBytes ? "EIO" : undefined;
    for (let at = 0; at < doomed.length; at += 250) {
      script.send(...doomed.slice(at, at + 250).map(remove));
      script.settle({ faultFor });
    }
    t.ok(script.stats.tiered_read_errors > 0 && script.stats.tiered_total_defrags > 0);
    t.match(script.stats, { curr_items: 750, lost_read_error: 0 });
  },
);

scripted("a listing has each item once, while keys go cold and come back", CROWDED, (t, script) => {
  const cold = crowd(script, "key", 3000);
  script.store(...cold.splice(0, 100).map(remove), set("small", "x", 1));
  const listed = [];
  const { store, clock } = script.rig;
  const parked = new ParkedScan(clock);
  let cursor;
  let batchCount = 0;
  do {
    // A slow reader loses its scan, and goes on with a new one.
    if (++batchCount % 3 === 0) script.wait(1001);
    parked.expire();
    const listing = new ItemListing(store, clock, parked, cursor);
    while (listing.batch === undefined) {
      script.turn(() => listing.work());
      script.fetch(...cold.splice(0, 20));
    }
    listed.push(...listing.batch.items.map(({ key, cas }) => `${key} ${cas}`));
    cursor = listing.batch.cursor;
  } while (cursor !== undefined);
  const live = script.rig.model.live().map(([key, { cas }]) => `${key} ${cas}`);
  t.same(listed.sort(), live.sort());
});

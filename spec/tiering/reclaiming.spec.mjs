/** Defragmentation and eviction from flash. A region here holds sixteen values of 4,000 B. */
import { GEOMETRY, KIB, MIB, fileOf } from "../support/sim/config.mjs";
import {
  FLASH_ONLY,
  answerTo,
  get,
  keysOf,
  remove,
  scripted,
  set,
} from "../support/sim/script.mjs";

const isScan = ({ kind, bytes }) => kind === "read" && bytes === GEOMETRY.regionBytes;

/** Stores this many regions of values, and gives the keys: one in sixteen stays, and the rest. */
function fillRegions(script, regions, prefix = "key") {
  const keys = keysOf(prefix, 16 * regions);
  script.inBatches(keys.map((key) => set(key, key, 4000)));
  return [keys.filter((_, at) => at % 16 === 0), keys.filter((_, at) => at % 16 !== 0)];
}

scripted("defragmentation ends on pages that are born half empty", FLASH_ONLY, (t, script) => {
  const keys = keysOf("key", 300);
  for (const key of keys) script.store(set(key, key, 64));
  script.rest();
  t.ok(script.stats.tiered_regions_defragmented > 0);
  t.ok(script.stats.tiered_regions_used <= 4, "it packs them");
  t.ok(script.stats.tiered_bytes_written < 1.5 * keys.length * 4 * KIB, "at little cost");
  t.same(script.fetch(...keys), keys);
});

scripted("after mass deletes it takes a few regions at a time", FLASH_ONLY, (t, script) => {
  const [kept, doomed] = fillRegions(script, 28);
  let scansMax = 0;
  script.disk.onSubmit = () => (scansMax = Math.max(scansMax, script.reads.length));
  script.send(...doomed.map(remove));
  script.rest();
  t.equal(scansMax, 2);
  t.ok(script.stats.tiered_total_defrags <= kept.length, "no value moves twice");
  t.ok(script.stats.tiered_regions_used <= 6);
  t.same(script.fetch(...kept), kept);
});

const WHEN_SHORT = { ...FLASH_ONLY, defragThreshold: 0.05 };

scripted("sparse regions are left alone until their space is needed", WHEN_SHORT, (t, script) => {
  const [kept, doomed] = fillRegions(script, 20);
  script.inBatches(doomed.map(remove));
  script.rest();
  t.match(script.stats, { tiered_regions_defragmented: 0, tiered_regions_used: 20 });
  const more = fillRegions(script, 14, "more").flat();
  t.ok(script.stats.tiered_regions_defragmented >= 3);
  t.ok(script.stats.tiered_regions_defragmented <= 6, "and then only as many as are needed");
  t.same(script.fetch(...kept, ...more), [...kept, ...more]);
});

const SMALL_RAM = { memoryBytes: MIB / 2, maxItemBytes: MIB / 4, files: [fileOf(GEOMETRY, 64)] };

scripted("defragmentation waits while RAM is short, and resumes", SMALL_RAM, (t, script) => {
  const [, doomed] = fillRegions(script, 40);
  script.send(...keysOf("new", 150).map((key) => set(key, key, 4000)));
  t.ok(script.rig.store.keeper.isCongested);
  script.send(...doomed.map((key) => Object.assign(remove(key), { client: 1 })));
  script.wait();
  t.equal(script.stats.tiered_regions_defragmented, 0);
  script.rest();
  t.ok(script.stats.tiered_regions_defragmented > 20);
});

/** A larger log would give overwrites regions of their own. */
const FEW_STREAMS = { ...FLASH_ONLY, files: [fileOf(GEOMETRY, 31)] };

scripted("of a key's records in one region, only the newest moves", FEW_STREAMS, (t, script) => {
  script.store(...["first", "second", "third"].map((text) => set("twin", text)));
  const { extent } = script.placeOf("twin");
  const [, doomed] = fillRegions(script, 20);
  script.store(remove("key0"), ...doomed.map(remove));
  t.not(script.placeOf("twin").extent, extent);
  t.same(script.fetch("twin"), ["third"]);
});

for (const first of ["read", "move"]) {
  scripted(`an item moves while it is read: the ${first} ends first`, FLASH_ONLY, (t, script) => {
    const [kept, doomed] = fillRegions(script, 20);
    const extents = kept.map((key) => script.placeOf(key).extent);
    const readers = script.send(...kept.map(get));
    const clientReads = script.reads;
    script.send(...doomed.map(remove));
    t.ok(script.reads.some(isScan));
    if (first === "read") for (const read of clientReads) script.complete(read);
    script.settle({ skips: (request) => clientReads.includes(request) });
    t.ok(kept.some((key, at) => script.placeOf(key).extent !== extents[at]));
    script.settle();
    t.same(readers.map(answerTo), kept);
    t.same(script.fetch(...kept), kept);
  });
}

scripted("a key that changes while its region is scanned keeps it", FLASH_ONLY, (t, script) => {
  const [kept, doomed] = fillRegions(script, 20);
  script.send(...doomed.map(remove));
  script.send(...kept.map((key) => set(key, "new", 4000)));
  script.settle({ skips: isScan });
  script.settle();
  t.same(script.fetch(...kept), Array(kept.length).fill("new"));
});

scripted("a region that cannot be scanned is emptied by the table", FLASH_ONLY, (t, script) => {
  const [kept, doomed] = fillRegions(script, 20);
  script.send(...doomed.map(remove));
  script.settle({ faultFor: (request) => (isScan(request) ? "EIO" : undefined) });
  t.ok(script.stats.tiered_total_defrags > 10);
  t.same(script.fetch(...kept), kept);
});

scripted("a full file drops the oldest, and spares what is read", FLASH_ONLY, (t, script) => {
  script.store(set("read", "read", 4000), set("unread", "unread", 4000));
  let newest;
  for (let round = 0; round < 6; round++) {
    t.same(script.fetch("read"), ["read"]);
    newest = fillRegions(script, 16, `round${round}:`).flat();
  }
  t.same(script.fetch("unread", ...newest), ["NOT_FOUND", ...newest]);
  const { curr_items: left, evictions_flash_full: evicted } = script.stats;
  t.equal(left + evicted, 2 + 6 * 256, "each loss is counted");
});

scripted("a value of many regions frees them all", FLASH_ONLY, (t, script) => {
  script.store(set("huge", "huge", 900 * KIB));
  t.equal(script.stats.tiered_regions_used, 15);
  t.same(script.fetch("huge"), ["huge"]);
  script.store(remove("huge"));
  t.equal(script.stats.tiered_regions_used, 0);
});

/** An item's moves between RAM and flash, and what each leaves behind. */
import { GEOMETRY, KIB, MIB, fileOf } from "../support/sim/config.mjs";
import {
  FLASH_ONLY,
  answerTo,
  get,
  increment,
  keysOf,
  remove,
  scripted,
  set,
} from "../support/sim/script.mjs";
import { Op } from "../../dist/shard/command.js";
import { Request } from "../support/sim/request.mjs";

const SMALL_RAM = { memoryBytes: MIB, maxItemBytes: MIB / 2, files: [fileOf(GEOMETRY, 256)] };
const NOTHING_HELD = {
  curr_items: 0,
  bytes: 0,
  tiered_entries: 0,
  tiered_entries_bytes: 0,
  tiered_allocated_bytes: 0,
  tiered_cold_storage_bytes: 0,
  tiered_warm_bytes: 0,
};

function fill(script, prefix, totalBytes) {
  const keys = keysOf(prefix, totalBytes / (4 * KIB));
  script.inBatches(keys.map((key) => set(key, key, 4000)));
  return keys;
}

scripted("expiry, flags and CAS survive every move", SMALL_RAM, (t, script) => {
  const clientFlags = 0xdeadbeef | 0;
  const expiresAt = script.rig.clock.nowSeconds + 90_000;
  const isIn = (state) => {
    t.equal(script.placeOf("key").state, state);
    // The rig has checked that the reply is what was expected.
    const [{ expected }] = script.send(new Request(Op.INSPECT, "key"));
    const ttlSeconds = expiresAt - script.rig.clock.nowSeconds;
    t.match(expected, { clientFlags, cas: 1, ttlSeconds }, `as ${state}`);
  };
  script.send(set("key", "value", 200, { clientFlags, exptime: expiresAt }));
  isIn("STASHING");
  script.settle({ faultFor: () => "EIO" });
  isIn("KEPT");
  const fillers = fill(script, "filler", 2 * MIB);
  script.fetch(...fillers.slice(0, 200));
  fillers.push(...fill(script, "more", 2 * MIB));
  isIn("OFFLOADED");

  const { extent } = script.placeOf("key");
  const isNear = (key) => Math.abs(script.placeOf(key).extent - extent) < GEOMETRY.regionBytes;
  script.inBatches(fillers.filter((key, at) => at % 5 !== 0 || isNear(key)).map(remove));
  t.not(script.placeOf("key").extent, extent, "defragmentation moves it");
  isIn("OFFLOADED");
  script.fetch("key");
  isIn("WARM");
  script.turn(() => {
    while (script.placeOf("key").state === "WARM") script.tier.cooler.coolWarm();
  });
  isIn("COOLED");
  t.same(script.fetch("key"), ["value"]);
  isIn("WARM");
});

scripted("a cooled value that expires gives back all that it took", {}, (t, script) => {
  script.store(set("key", "value", 4000, { exptime: 5 }));
  t.equal(script.placeOf("key").state, "COOLED");
  script.rest();
  t.match(script.stats, NOTHING_HELD);
});

scripted("an overwrite gives back the old value's flash", FLASH_ONLY, (t, script) => {
  script.store(set("key", "old", 100 * KIB));
  script.store(set("key", "short", 0));
  t.match(script.stats, { tiered_entries: 0, tiered_entries_bytes: 0, tiered_allocated_bytes: 0 });
});

scripted("a command that fails after its read leaks nothing", FLASH_ONLY, (t, script) => {
  script.store(set("key", "text"));
  const [request] = script.send(increment("key"));
  script.settle();
  t.equal(answerTo(request), "NOT_NUMERIC");
  t.match(script.stats, { tiered_total_uploads: 1, tiered_entries: 1, tiered_disk_writes: 1 });
  script.store(remove("key"));
  t.match(script.stats, NOTHING_HELD);
});

scripted("RAM full of cooled values still uploads, and evicts nothing", SMALL_RAM, (t, script) => {
  const keys = fill(script, "key", 4 * MIB);
  t.ok(script.stats.tiered_cold_storage_bytes > 0.8 * MIB);
  t.equal(script.placeOf("key0").state, "OFFLOADED");
  script.fetch("key0");
  t.equal(script.placeOf("key0").state, "WARM");
  t.equal(script.stats.curr_items, keys.length);
});

scripted("RAM over its limit sheds values and keeps keys", { cooling: true }, (t, script) => {
  const { budget, store } = script.rig;
  const keys = fill(script, "key", MIB);
  script.fetch(...keys);
  budget.totalBytes = MIB / 4;
  script.send(get("key0"), set("new", "new", 4000));
  script.settle();
  t.ok(store.ram.usedBytes <= MIB / 4);
  t.same(script.fetch(...keys, "new"), [...keys, "new"]);
});

scripted("values that are read stay in RAM while a scan passes", SMALL_RAM, (t, script) => {
  const keys = fill(script, "key", 8 * MIB);
  const hot = keys.slice(0, 40);
  script.fetch(...hot);
  for (let at = hot.length; at < keys.length; at += 20) {
    script.fetch(...hot, ...keys.slice(at, at + 20));
  }
  t.equal(script.stats.tiered_total_fetches, keys.length, "each was read from flash once");
  t.equal(script.stats.tiered_total_stashes, keys.length, "and reads wrote nothing");
});

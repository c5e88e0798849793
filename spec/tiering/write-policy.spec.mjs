/** When a value is written, and to which regions. A region here holds sixteen values of 4,000 B. */
import { GEOMETRY, MIB, fileOf } from "../support/sim/config.mjs";
import { get, keysOf, scripted, set } from "../support/sim/script.mjs";

const MEMORY_BYTES = 2 * MIB;
const under = (writePolicy, settings) => ({
  writePolicy,
  memoryBytes: MEMORY_BYTES,
  files: [fileOf(GEOMETRY, 128)],
  defragThreshold: 0.05,
  ...settings,
});

const setsOf = (keys, text, fields) => keys.map((key) => set(key, text ?? key, 4000, fields));
const statesOf = (script, keys) => [...new Set(keys.map((key) => script.placeOf(key).state))];

for (const [policy, stashes] of Object.entries({ eager: 250, auto: 50, lazy: 0 })) {
  scripted(`${policy}: 50 keys, stored five times each`, under(policy), (t, script) => {
    const keys = keysOf("key", 50);
    for (let round = 0; round < 5; round++) script.store(...setsOf(keys, `round${round}`));
    script.rest();
    t.equal(script.stats.tiered_total_stashes, stashes);
    t.same(script.fetch(...keys), Array(50).fill("round4"));
  });

  scripted(`${policy}: a fill of three times RAM is all kept`, under(policy), (t, script) => {
    const keys = keysOf("key", 1500);
    script.inBatches(setsOf(keys));
    t.equal(script.stats.curr_items, keys.length);
    t.ok(script.stats.tiered_total_stashes <= keys.length, "and none is written twice");
    t.ok(script.stats.tiered_cold_storage_bytes > MEMORY_BYTES / 8, "a burst would find room");
  });
}

scripted("auto writes at once over a value that had left RAM", under("auto"), (t, script) => {
  script.inBatches(setsOf(keysOf("key", 800)));
  t.same(statesOf(script, ["key0", "key799"]), ["OFFLOADED", "COOLED"]);
  script.store(...setsOf(["key0", "key799"]));
  t.same(statesOf(script, ["key0", "key799"]), ["COOLED", "KEPT"]);
});

scripted("a held value that is forgotten gives up its RAM in turn", under("auto"), (t, script) => {
  script.store(set("forgotten", "old", 4000), set("forgotten", "new", 4000));
  script.wait(2000);
  script.inBatches(setsOf(keysOf("key", 800)));
  t.equal(script.placeOf("forgotten").state, "OFFLOADED");
  t.same(script.fetch("forgotten"), ["new"]);
});

scripted(
  "lazy writes nothing while RAM is not wanted, and spares what is read",
  under("lazy"),
  (t, script) => {
    const early = keysOf("early", Math.floor((0.6 * MEMORY_BYTES) / 4000));
    script.inBatches(setsOf(early));
    script.rest();
    t.equal(script.stats.tiered_bytes_written, 0);
    t.ok(script.stats.tiered_held_bytes > 0.6 * MEMORY_BYTES);
    script.fetch("early0");
    script.inBatches(setsOf(keysOf("late", 150)));
    t.same(statesOf(script, ["early0", "early1"]), ["KEPT", "COOLED"]);
  },
);

scripted(
  "an offload threshold of 1 always wants RAM",
  under("lazy", { offloadThreshold: 1 }),
  (t, script) => {
    script.store(set("key"));
    t.equal(script.placeOf("key").state, "COOLED");
  },
);

scripted(
  "a value is written at the item age",
  under("eager", { itemAgeSeconds: 10 }),
  (t, script) => {
    script.store(set("used"), set("idle"));
    script.wait(6000);
    script.store(get("used"));
    script.settle({ quietMs: 2000 });
    t.same(statesOf(script, ["used", "idle"]), ["KEPT"]);
    script.settle({ quietMs: 5000 });
    t.same(statesOf(script, ["used", "idle"]), ["KEPT", "COOLED"], "a use starts the age anew");
    script.rest();
    t.same(statesOf(script, ["used", "idle"]), ["COOLED"]);
  },
);

scripted(
  "the item age does not hold RAM that is wanted",
  under("auto", { itemAgeSeconds: 9e6 }),
  (t, script) => {
    script.inBatches(setsOf(keysOf("key", 800)));
    t.equal(script.stats.curr_items, 800);
    t.equal(script.placeOf("key0").state, "OFFLOADED");
    script.turn(() => script.tier.tune({ itemAgeSeconds: 0 }));
    script.settle();
    t.equal(script.stats.tiered_held_bytes, 0, "and a lower one applies to what is held");
  },
);

/** Mixes one lasting value with three of another kind, and gives how many regions the lasting take. */
function regionsOfLasting(script, others) {
  const lasting = keysOf("lasting", 64);
  script.inBatches(setsOf(lasting).flatMap((request, at) => [request, ...others(at)]));
  const { allocator } = script.tier.log;
  return new Set(lasting.map((key) => allocator.regionOf(script.placeOf(key).extent))).size;
}

for (const exptime of [30, 7200]) {
  scripted(
    `values that live for ${exptime} s empty their regions by themselves`,
    under("eager"),
    (t, script) => {
      const others = (at) => setsOf(keysOf(`brief${at}:`, 3), "brief", { exptime });
      t.equal(regionsOfLasting(script, others), 4);
      script.wait(1000 * (exptime + 60));
      t.match(script.stats, { tiered_regions_used: 4, tiered_regions_defragmented: 0 });
    },
  );
}

for (const [lowTtlSeconds, regions] of [
  [0, 16],
  [100, 4],
]) {
  scripted(
    `a low TTL of ${lowTtlSeconds} s, with values of 30 s and of an hour`,
    under("eager", { lowTtlSeconds }),
    (t, script) => {
      const lives = (at) => ({ exptime: at % 4 === 0 ? 3600 : 30 });
      script.inBatches(keysOf("key", 256).map((key, at) => set(key, key, 4000, lives(at))));
      script.wait(90_000);
      t.equal(script.stats.tiered_regions_used, regions);
    },
  );
}

scripted("overwrites have regions of their own", under("eager"), (t, script) => {
  const hot = keysOf("hot", 3);
  script.store(...setsOf(hot));
  t.ok(regionsOfLasting(script, () => setsOf(hot)) <= 5);
});

scripted(
  "the bytes written are counted by cause",
  under("eager", { files: [fileOf(GEOMETRY, 48)] }),
  (t, script) => {
    const keys = keysOf("key", 600);
    script.inBatches(setsOf(keys));
    t.match(script.stats, { tiered_written_defrag_bytes: 0 });
    script.inBatches(setsOf(keys.filter((_, at) => at % 4 !== 0)));
    t.ok(script.stats.tiered_written_defrag_bytes > 0);
    t.equal(script.stats.tiered_written_spared_bytes, 0);
    script.inBatches(keys.map(get));
    script.inBatches(setsOf(keysOf("more", 600)));
    t.ok(script.stats.tiered_written_spared_bytes > 0);
    const stores = 600 + 450 + 600;
    t.equal(
      Math.round(script.stats.tiered_written_stored_bytes / stores),
      4028,
      "a record for each",
    );
  },
);

scripted("the oldest data is dated by its region", under("eager"), (t, script) => {
  const { clock } = script.rig;
  t.equal(script.stats.tiered_oldest_data_time, 0);
  const firstSeconds = clock.nowSeconds;
  script.store(set("brief", "brief", 200, { exptime: 100 }));
  script.wait(50_000);
  const secondSeconds = clock.nowSeconds;
  script.store(...setsOf(keysOf("key", 40)));
  t.equal(script.stats.tiered_oldest_data_time, firstSeconds);
  script.wait(100_000);
  t.equal(script.stats.tiered_oldest_data_time, secondSeconds);
});

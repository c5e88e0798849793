/** Who waits when the disk is behind or a reply has no room, and who does not. */
import { GEOMETRY, MIB, fileOf } from "../support/sim/config.mjs";
import {
  FLASH_ONLY,
  answerTo,
  append,
  get,
  increment,
  keysOf,
  scripted,
  set,
} from "../support/sim/script.mjs";

const SMALL_RAM = { memoryBytes: MIB, maxItemBytes: MIB / 2, files: [fileOf(GEOMETRY, 256)] };

const from = (client, request) => Object.assign(request, { client });
const allowing = (allowanceBytes, request) => Object.assign(request, { allowanceBytes });

scripted(
  "a slow disk holds writers, not readers, and releases them all",
  SMALL_RAM,
  (t, script) => {
    script.store(set("small", "small", 0));
    const keys = keysOf("key", 600);
    const writers = script.send(...keys.map((key, at) => from(at % 20, set(key, key, 4000))));
    const [behind, reader] = script.send(from(19, get("key599")), from(20, get("small")));
    script.wait(1000);
    t.ok(writers.filter((writer) => answerTo(writer) === "waiting").length > 300);
    t.same([behind, reader].map(answerTo), ["waiting", "small"]);
    t.ok(script.rig.store.ram.usedBytes < MIB + 8192, "RAM stays at its limit");

    script.settle();
    t.ok(writers.every((writer) => answerTo(writer) === "OK"));
    t.equal(answerTo(behind), "key599");
    t.equal(script.stats.curr_items, 601, "and nothing is lost");
    t.ok(script.stats.tiered_throttled_us > 1e6);
  },
);

scripted("a value with no room for its reply is not read until it has", FLASH_ONLY, (t, script) => {
  script.store(set("key", "old", 4000));
  const requests = script.send(allowing(100, get("key")), set("key", "new"), from(1, set("other")));
  t.same(requests.map(answerTo), ["waiting", "waiting", "OK"]);
  t.equal(script.disk.submitted.read, 0);
  script.turn(() => script.rig.grant(requests[0]));
  script.settle();
  t.same(requests.map(answerTo), ["old", "OK", "OK"]);
});

scripted(
  "a client that is gone has its commands run, and no value read",
  FLASH_ONLY,
  (t, script) => {
    const { rig } = script;
    script.store(set("first", "old", 4000), set("second", "old", 4000));
    const gets = ["first", "second"].map((key) => allowing(100, get(key)));
    const requests = script.send(...gets, set("first", "new"));
    script.turn(() => rig.abandon(requests[0]));
    script.settle();
    t.equal(rig.unanswered.size, 0);
    t.equal(script.disk.submitted.read, 0);
    t.same(script.fetch("first", "second"), ["new", "old"]);
  },
);

scripted("a value that grows while its get waits asks for room too", FLASH_ONLY, (t, script) => {
  script.store(set("key", "old"));
  const changes = [append("key", "+"), set("key", "large", 100_000)];
  script.send(...changes.map((request) => from(1, request)));
  const [reader, writer] = script.send(allowing(1000, get("key")), set("key", "last"));
  script.settle();
  t.same(script.rig.wantingRoom, [reader]);
  script.turn(() => script.rig.grant(reader));
  script.settle();
  t.same([reader, writer].map(answerTo), ["large", "OK"]);
});

scripted("appends to values on flash do not read more than RAM holds", SMALL_RAM, (t, script) => {
  const { ram } = script.rig.store;
  const keys = keysOf("key", 100);
  for (const key of keys) script.store(set(key, key, 100_000));
  script.send(...keys.map((key) => append(key, "+")));
  script.settle({ skips: ({ kind }) => kind === "write" });
  t.ok(ram.usedBytes < MIB + 300_000, "although the disk reads and does not write");
  script.settle();
  t.same(script.fetch("key0", "key99"), ["key0+", "key99+"]);
});

scripted(
  "large sets that wait behind a read do not keep it from memory",
  SMALL_RAM,
  (t, script) => {
    const keys = keysOf("key", 12);
    for (const key of keys) script.store(set(key, key, 400_000));
    const sets = keysOf("new", 20).map((key) => set(key, key, 400_000));
    const requests = script.send(append("key0", "+"), append("key1", "+"), ...sets);
    script.settle();
    t.same(requests.map(answerTo), Array(22).fill("OK"));
    t.same(script.fetch("key0", "key1"), ["key0+", "key1+"]);
  },
);

/** Fills RAM with values that the disk has not taken. Gives the sets, of which the last ones wait. */
const congest = (script) => script.send(...keysOf("key", 400).map((key) => set(key, key, 4000)));

scripted(
  "a store that needs no flash passes writers who wait for the disk",
  SMALL_RAM,
  (t, script) => {
    script.store(set("counter", "41", 0), set("grows", "x", 60));
    t.equal(answerTo(congest(script).at(-1)), "waiting");
    const passing = [set("small", "small", 10), append("small", "+"), increment("counter")];
    t.same(script.send(...passing.map((each) => from(1, each))).map(answerTo), ["OK", "OK", "OK"]);
    const [crossing] = script.send(from(2, append("grows", "past 64 B")));
    t.equal(answerTo(crossing), "waiting", "but not one whose new value will go to flash");
    const [, overwrite] = script.send(
      from(3, set("twice", "first", 4000)),
      from(3, set("twice", "second", 10)),
    );
    t.equal(answerTo(overwrite), "waiting", "and none passes its own client's earlier store");
    script.settle();
    t.same(script.fetch("twice", "small", "counter"), ["second", "small+", "42"]);
    t.equal(script.stats.curr_items, 404);
  },
);

scripted("stores that pass take bounded RAM, and evict nothing", SMALL_RAM, (t, script) => {
  const { ram } = script.rig.store;
  congest(script);
  const overwrites = script.send(...keysOf("", 5000).map((text) => from(1, set("same", text, 10))));
  t.equal(answerTo(overwrites.at(-1)), "OK", "overwrites take none");
  const flood = script.send(...keysOf("small", 4000).map((key) => from(1, set(key, key, 10))));
  t.same([flood[500], flood.at(-1)].map(answerTo), ["OK", "waiting"]);
  t.ok(ram.usedBytes < MIB + ram.headroomBytes + 16_384);
  script.settle();
  t.equal(script.stats.curr_items, 4401);
});

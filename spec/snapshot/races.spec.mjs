/** Orders of events that a snapshot must get right, each chosen step by step. */
import { FileKind } from "../../dist/snapshot/header.js";
import { GEOMETRY, MIB, fileOf } from "../support/sim/config.mjs";
import { Random } from "../support/sim/random.mjs";
import {
  FLASH_ONLY,
  answerTo,
  append,
  get,
  keysOf,
  remove,
  scripted,
  set,
} from "../support/sim/script.mjs";
import { Save, checkSnapshot, momentOf } from "./saving.mjs";

/** Larger than a run of the log, so that the snapshot reads it as a client would. */
const SPAN_BYTES = 40_000;

/** Takes the moment now. `finish` lets the snapshot end, checks it and gives its items. */
function beginSnapshot(script) {
  const moment = momentOf(script.rig.model);
  const save = new Save(script.rig, FileKind.SNAPSHOT, new Random(1), { latencyMs: 0 });
  const work = () => script.turn(() => save.work(), script.rig.clock.nowMs + 1);
  const finish = () => {
    while (save.outcome === undefined) {
      work();
      script.settle();
    }
    return checkSnapshot(moment).items;
  };
  return { work, finish };
}

const textOf = ({ value }) => value.toString("latin1").replaceAll(" ", "");

for (const first of ["snapshot", "appends"]) {
  const name = `a snapshot shares a read with queued appends, the ${first} first`;
  scripted(name, FLASH_ONLY, (t, script) => {
    script.store(set("key", "old", SPAN_BYTES));
    const sendAppends = () => script.send(append("key", "+1"), append("key", "+2"));
    let appends = first === "appends" ? sendAppends() : undefined;
    const snapshot = beginSnapshot(script);
    snapshot.work();
    appends ??= sendAppends();
    t.same(appends.map(answerTo), ["waiting", "waiting"]);
    t.equal(script.stats.tiered_pending_read_cnt, 1, "one read serves all three");
    t.equal(textOf(snapshot.finish().get("key")), "old");
    t.same(script.fetch("key"), ["old+1+2"]);
  });
}

scripted("an append ends before the snapshot reads its region", FLASH_ONLY, (t, script) => {
  script.store(set("key", "old"));
  const snapshot = beginSnapshot(script);
  script.store(append("key", "+"));
  t.equal(textOf(snapshot.finish().get("key")), "old");
  t.same(script.fetch("key"), ["old+"]);
});

scripted("a stash ends after the moment", FLASH_ONLY, (t, script) => {
  script.send(set("key", "old", 2000));
  const snapshot = beginSnapshot(script);
  script.settle();
  t.equal(script.placeOf("key").state, "OFFLOADED", "the tier goes on offloading");
  t.equal(textOf(snapshot.finish().get("key")), "old");
});

scripted("an emptied region is not reused before it is saved", FLASH_ONLY, (t, script) => {
  const keys = keysOf("old", 60);
  script.store(...keys.map((key) => set(key, key, 4000)));
  const snapshot = beginSnapshot(script);
  script.store(...keys.map(remove));
  // More than the whole log.
  for (let round = 0; round < 12; round++) {
    script.store(...keysOf("new", 60).map((key) => set(key, key, 4000)));
  }
  t.same([...snapshot.finish().values()].map(textOf).sort(), keys.sort());
});

scripted("a flush comes before the walker", {}, (t, script) => {
  script.store(...keysOf("before", 50).map((key) => set(key)));
  script.turn(() => script.rig.flush());
  script.send(set("small", "small", 10), set("large", "large", 2000));
  const snapshot = beginSnapshot(script);
  script.turn(() => script.rig.flush());
  script.store(set("after"));
  t.same([...snapshot.finish().keys()].sort(), ["large", "small"]);
});

const LARGE_FLASH = { ...FLASH_ONLY, files: [fileOf(GEOMETRY, 600)] };
scripted("a flush of large values waits on flash for a slow file", LARGE_FLASH, (t, script) => {
  const { rig } = script;
  const keys = keysOf("old", 200);
  for (const key of keys) script.store(set(key, key, 100_000));
  const snapshot = beginSnapshot(script);
  script.turn(() => rig.flush());
  script.send(get(keys[0]));
  script.settle();
  t.equal(rig.store.itemCount, 0);
  t.ok(rig.heap.totalBytes + rig.pool.lentBytes < 6 * MIB, "20 MB of values are not all in RAM");
  t.same([...snapshot.finish().values()].map(textOf).sort(), keys.sort());
});

scripted("segments split and merge under the walker", { files: [] }, (t, script) => {
  const { directory } = script.rig.store.records.table;
  const [old, fresh] = [keysOf("old", 3000), keysOf("new", 9000)];
  script.inBatches(old.map((key, index) => set(key, key, index % 2 ? 10 : 700)));
  const snapshot = beginSnapshot(script);
  const counts = [directory.segmentCount];
  snapshot.work();
  script.inBatches(fresh.map((key) => set(key, key, 10)));
  counts.push(directory.segmentCount);
  script.inBatches([...fresh, ...old.slice(300)].map(remove));
  t.ok(counts[0] < counts[1] && directory.segmentCount < counts[0], "they did");
  t.equal(snapshot.finish().size, old.length);
});

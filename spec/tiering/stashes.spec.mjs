/** What may happen to an item between the start of its write and the end. */
import { GEOMETRY, KIB, fileOf } from "../support/sim/config.mjs";
import {
  FLASH_ONLY,
  answerTo,
  get,
  keysOf,
  remove,
  scripted,
  set,
} from "../support/sim/script.mjs";

const MOMENTS = {
  "waits in an unwritten run": () => {},
  "is being written": (script) => script.wait(),
};

/** Each ends the life of a value whose time to live is a second, and gives what is left. */
const ENDINGS = {
  deleted(script) {
    script.send(remove("key"));
    return "NOT_FOUND";
  },
  overwritten(script) {
    script.send(set("key", "new"));
    return "new";
  },
  expired(script) {
    script.turn(() => script.rig.submit(get("key")), script.rig.clock.nowMs + 1000);
    return "NOT_FOUND";
  },
};

for (const [moment, reach] of Object.entries(MOMENTS)) {
  for (const [ending, end] of Object.entries(ENDINGS)) {
    scripted(`a value ${ending} while it ${moment} stays gone`, FLASH_ONLY, (t, script) => {
      script.send(set("key", "old", 200, { exptime: 1 }));
      reach(script);
      t.equal(script.placeOf("key").state, "STASHING");
      const left = end(script);
      script.settle();
      t.same(script.fetch("key"), [left]);
      const entries = left === "new" ? 1 : 0;
      t.match(script.stats, { tiered_total_cancels: 1, tiered_total_stashes: entries });
    });
  }
}

for (const order of ["older", "newer"]) {
  scripted(`of two writes of a key, the ${order} ends first`, FLASH_ONLY, (t, script) => {
    for (const text of ["old", "new"]) {
      script.send(set("key", text));
      script.wait();
    }
    const [first, second] = order === "older" ? script.writes : script.writes.reverse();
    script.complete(first);
    t.equal(script.placeOf("key").state, order === "older" ? "STASHING" : "OFFLOADED");
    script.complete(second);
    t.same(script.fetch("key"), ["new"]);
  });
}

scripted(
  "a write does not vouch for the item that took its item's place",
  FLASH_ONLY,
  (t, script) => {
    script.send(set("old"));
    script.wait();
    script.send(remove("old"), set("new"));
    script.wait();
    script.complete(script.writes[0]);
    t.equal(script.placeOf("new").state, "STASHING");
    script.complete(script.writes[0]);
    t.equal(script.placeOf("new").state, "OFFLOADED");
  },
);

scripted("a set and then a delete: the stash is cancelled", FLASH_ONLY, (t, script) => {
  script.store(set("key"), remove("key"));
  t.match(script.stats, {
    tiered_total_cancels: 1,
    tiered_total_stashes: 0,
    tiered_allocated_bytes: 0,
  });
});

for (const deleted of [["b"], ["a", "b", "c"]]) {
  const name = `${deleted.length} of a page's 3 keys are deleted while it is written`;
  scripted(name, FLASH_ONLY, (t, script) => {
    const keys = ["a", "b", "c"];
    script.send(...keys.map((key) => set(key)));
    script.wait();
    t.match(script.writes, [{ bytes: 4 * KIB }]);
    script.send(...deleted.map(remove));
    script.settle();
    t.equal(script.stats.tiered_entries, 3 - deleted.length);
    const left = keys.map((key) => (deleted.includes(key) ? "NOT_FOUND" : key));
    t.same(script.fetch(...keys), left);
  });
}

scripted("a large value is deleted with most of it still to write", FLASH_ONLY, (t, script) => {
  script.send(set("large", "large", 500 * KIB));
  t.equal(script.writes.length, 4, "as many runs as the write depth");
  script.store(remove("large"), set("next"));
  t.same(script.fetch("large", "next"), ["NOT_FOUND", "next"]);
  t.equal(script.stats.tiered_regions_used, 1, "its regions are free again");
});

scripted("a flush with reads, writes and a part-filled run under way", FLASH_ONLY, (t, script) => {
  script.store(set("read"), set("idle"));
  script.send(set("written"));
  script.wait();
  const [reader] = script.send(get("read"), set("unwritten"));
  t.same([script.reads.length, script.writes.length], [1, 1]);
  script.turn(() => script.rig.flush());
  script.send(set("written", "later"));
  script.settle();
  t.equal(answerTo(reader), "read", "the get came before the flush");
  const answers = script.fetch("read", "idle", "unwritten", "written");
  t.same(answers, ["NOT_FOUND", "NOT_FOUND", "NOT_FOUND", "later"]);
  t.match(script.stats, { curr_items: 1, tiered_entries: 1 });
});

const TWO_FILES = { ...FLASH_ONLY, files: [fileOf(GEOMETRY, 32), fileOf(GEOMETRY, 32)] };

scripted("files take turns at being written", TWO_FILES, (t, script) => {
  const bytesByFile = [0, 0];
  script.disk.onSubmit = ({ fd, bytes }) => (bytesByFile[fd] += bytes);
  script.store(...keysOf("key", 320).map((key) => set(key, key, 4000)));
  t.same(bytesByFile, [640 * KIB, 640 * KIB]);
});

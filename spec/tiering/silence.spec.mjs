/** A disk that does not answer has lost nothing, and a process that did not run cannot judge it. */
import { FlashLayout } from "../../dist/flash/flash-file.js";
import { Op, Option } from "../../dist/shard/command.js";
import { GEOMETRY, MIB, fileOf } from "../support/sim/config.mjs";
import { Request } from "../support/sim/request.mjs";
import {
  FLASH_ONLY,
  answerTo,
  append,
  get,
  increment,
  keysOf,
  remove,
  scripted,
  set,
} from "../support/sim/script.mjs";

const KEYS = keysOf("key", 199);
const setsOf = (keys) => keys.map((key) => set(key, key, 4000));

/** The disk answers nothing for longer than a shard waits. */
function stall(script) {
  script.disk.noteHang();
  script.wait(3400);
}

scripted(
  "gets that a silent disk does not answer miss, and keep their keys",
  FLASH_ONLY,
  (t, script) => {
    script.store(...setsOf(KEYS));
    const abandoned = script.send(...KEYS.slice(0, 100).map(get));
    stall(script);
    const refused = script.send(...KEYS.slice(100).map(get));
    t.same([...abandoned, ...refused].map(answerTo), Array(199).fill("NOT_FOUND"));
    t.match(script.stats, { curr_items: 199, lost_read_error: 0, get_hits: 0, get_misses: 199 });
    t.equal(script.stats.tiered_unanswered_fetches, 199);
    script.settle();
    t.same(script.fetch(...KEYS), KEYS);
  },
);

scripted("a key that missed in a stall still takes every later change", FLASH_ONLY, (t, script) => {
  const keys = ["set", "deleted", "added", "expired"];
  script.store(...setsOf(keys));
  script.send(...keys.map(get));
  stall(script);
  const add = Object.assign(set("added", "new"), { op: Op.ADD });
  const expire = Object.assign(new Request(Op.GET, "expired", Option.TOUCH), { exptime: -1 });
  const changes = script.send(set("set", "new"), remove("deleted"), add, expire);
  t.same(changes.map(answerTo), ["OK", "OK", "NOT_STORED", "OK"]);
  script.rest();
  t.same(script.fetch(...keys), ["new", "NOT_FOUND", "added", "NOT_FOUND"]);
});

for (const [change, answer] of [
  [() => append("key", "0"), "NOT_STORED"],
  [() => increment("key"), "NOT_FOUND"],
]) {
  scripted(
    `a change that is told ${answer} in a stall has made that true`,
    FLASH_ONLY,
    (t, script) => {
      script.store(set("key", "41"), set("neighbour"));
      const requests = script.send(get("key"), get("neighbour"), change());
      stall(script);
      t.same(requests.map(answerTo), ["NOT_FOUND", "NOT_FOUND", answer]);
      script.settle();
      t.same(script.fetch("key", "neighbour"), ["NOT_FOUND", "neighbour"], "41 would be stale");
      t.equal(script.stats.lost_read_error, 1);
    },
  );
}

for (const silentFrom of ["scan", "read that follows a failed scan"]) {
  scripted(
    `defragmentation outwaits a disk that is silent from a ${silentFrom}`,
    FLASH_ONLY,
    (t, script) => {
      const keys = keysOf("key", 320);
      script.inBatches(setsOf(keys));
      const kept = keys.filter((_, at) => at % 16 === 0);
      script.send(...keys.filter((key) => !kept.includes(key)).map(remove));
      if (silentFrom !== "scan") for (const scan of script.reads) script.complete(scan, "EIO");
      script.disk.noteHang();
      script.wait(60_000);
      t.ok(script.stats.tiered_timeouts > 0);
      script.rest();
      t.ok(script.stats.tiered_regions_used <= 6, "and then goes on");
      t.same(script.fetch(...kept), kept);
    },
  );
}

const SMALL_RAM = { ...FLASH_ONLY, memoryBytes: MIB, maxItemBytes: MIB / 2 };

scripted("a region that never answers does not stop the log", SMALL_RAM, (t, script) => {
  const skips = ({ kind, offsetBytes }) =>
    kind === "read" && offsetBytes === FlashLayout.HEADER_BYTES;
  script.disk.noteHang();
  for (let round = 0; round < 40; round++) {
    script.send(...setsOf(keysOf(`round${round}:`, 32)));
    script.settle({ skips, quietMs: 100 });
    script.wait(500);
  }
  t.ok(script.stats.tiered_timeouts > 0);
  t.ok(script.stats.tiered_regions_evicted > 20, "others are emptied in its place");
  t.not(script.placeOf("round0:0").state, "GONE", "and its items wait for it");
});

const GROWING = { ...SMALL_RAM, files: [fileOf(GEOMETRY, 64, 2)] };

for (const pauseMs of [3500, 600_000]) {
  scripted(`a pause of ${pauseMs} ms is not the disk's fault`, GROWING, (t, script) => {
    const isGrowth = ({ kind }) => kind === "allocate";
    script.send(set("old"));
    script.settle({ skips: isGrowth });
    const [reader] = script.send(get("old"), ...setsOf(KEYS));
    t.same(
      new Set(script.disk.pending.map(({ kind }) => kind)),
      new Set(["allocate", "read", "write"]),
    );
    script.turn(undefined, script.rig.clock.nowMs + pauseMs);
    script.settle({ skips: isGrowth });
    script.settle();
    t.equal(answerTo(reader), "old");
    t.match(script.stats, { tiered_timeouts: 0, tiered_regions_evicted: 0, curr_items: 200 });
    t.ok(script.stats.tiered_read_us < 1e6, "nor is it in the disk's latency");
  });
}

/** Each thing that a disk does wrong gives a miss at worst, a counter and one line in the log. */
import { FlashLayout } from "../../dist/flash/flash-file.js";
import { GEOMETRY, KIB, MIB, fileOf } from "../support/sim/config.mjs";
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

const KEYS = keysOf("key", 8);
const MISSES = KEYS.map(() => "NOT_FOUND");
/** With a key of four bytes, each record fills a page, so that no flipped bit is harmless. */
const setsOf = (keys, sizeBytes = 4072) => keys.map((key) => set(key, key, sizeBytes));

for (const [fault, counter, line] of [
  ["EIO", "lost_read_error", /a read failed \(EIO\)/],
  ["short", "lost_read_error", /a read failed \(short transfer\)/],
  ["flipped", "lost_corrupt", /came back damaged/],
  ["misdirected", "lost_corrupt", /came back damaged/],
]) {
  for (const sizeBytes of [4072, 100 * KIB - 28]) {
    scripted(`a read of ${sizeBytes} B that is ${fault} is a miss`, FLASH_ONLY, (t, script) => {
      script.store(...setsOf(KEYS, sizeBytes));
      const readers = script.send(...KEYS.map(get));
      script.settle({ faultFor: () => fault });
      t.same(readers.map(answerTo), MISSES);
      t.match(script.stats, { [counter]: 8, curr_items: 0, get_hits: 0, get_misses: 8 });
      t.match(script.rig.logLines, { length: 1, 0: line });
    });
  }
}

for (const fault of ["EIO", "ENOSPC", "short"]) {
  scripted(`a write that ends in ${fault} leaves its values in RAM`, FLASH_ONLY, (t, script) => {
    script.send(...setsOf(KEYS));
    script.settle({ faultFor: () => fault });
    t.match(script.stats, {
      tiered_write_errors: 2,
      tiered_pending_stash_cnt: 0,
      tiered_allocated_bytes: 0,
    });
    t.match(script.rig.logLines, { length: 1, 0: /a write failed/ });
    t.same(script.fetch(...KEYS), KEYS);
  });
}

scripted("a write refused before it starts leaves its values in RAM", FLASH_ONLY, (t, script) => {
  // Three whole runs and a begun one. By the time that is due, the file is being rested.
  const keys = keysOf("k", 13);
  script.send(...setsOf(keys, 4000));
  for (const write of script.writes) script.complete(write, "EIO");
  script.settle();
  t.match(script.stats, {
    tiered_disk_writes: 3,
    tiered_files_down: 1,
    tiered_pending_stash_cnt: 0,
  });
  t.same(script.fetch(...keys), keys);

  script.rest();
  script.store(set("later"));
  t.match(script.stats, { tiered_files_down: 0, tiered_entries: 1 }, "the file is tried again");
});

const SMALL_FILE = { ...FLASH_ONLY, files: [fileOf(GEOMETRY, 6)] };

scripted("a lost write does not bring back the key's older record", SMALL_FILE, (t, script) => {
  script.store(set("key", "old"));
  const { extent } = script.placeOf("key");
  // Each round takes the next region, so the sixth is back at the first.
  for (let round = 1; round <= 6; round++) {
    script.store(remove("key"));
    script.send(set("key", "new"));
    script.settle({ faultFor: () => "lost" });
  }
  t.equal(script.placeOf("key").extent, extent);
  t.same(script.fetch("key"), ["NOT_FOUND"]);
  t.equal(script.stats.lost_corrupt, 1);
});

scripted("a damaged record costs its own key, and not its page", FLASH_ONLY, (t, script) => {
  script.store(set("a"), set("b"), set("c"));
  script.disk.flipBit(0, FlashLayout.HEADER_BYTES + script.placeOf("b").extent + 100);
  t.same(script.fetch("a", "b", "c"), ["a", "NOT_FOUND", "c"]);
});

scripted("a file that is cut short loses what lay past the cut", FLASH_ONLY, (t, script) => {
  script.store(...setsOf(KEYS));
  script.disk.truncate(0, FlashLayout.HEADER_BYTES + 16 * KIB);
  t.same(script.fetch(...KEYS), [...KEYS.slice(0, 4), ...MISSES.slice(4)]);
  script.store(...setsOf(KEYS));
  t.same(script.fetch(...KEYS), KEYS);
});

scripted("a read fails after its key was deleted and set again", FLASH_ONLY, (t, script) => {
  script.store(set("key", "old"));
  const [reader] = script.send(get("key"), remove("key"), set("key", "new"));
  script.settle({ skips: ({ kind }) => kind === "read" });
  script.complete(script.reads[0], "EIO");
  t.equal(answerTo(reader), "NOT_FOUND");
  t.match(script.stats, { lost_read_error: 0, tiered_total_deletes: 1 });
  t.same(script.fetch("key"), ["new"]);
});

scripted("a read fails with changes waiting behind it", FLASH_ONLY, (t, script) => {
  script.store(set("key"));
  const requests = script.send(append("key", "+"), remove("key"), set("key", "new"), get("key"));
  script.complete(script.reads[0], "EIO");
  t.same(requests.map(answerTo), ["NOT_STORED", "NOT_FOUND", "OK", "new"]);
});

scripted("one failed read among a pipeline's leaves the others whole", FLASH_ONLY, (t, script) => {
  script.store(...setsOf(KEYS));
  const readers = script.send(...KEYS.map(get));
  t.equal(script.reads.length, 8, "all are in flight together");
  script.complete(script.reads[3], "EIO");
  script.settle();
  t.same(readers.map(answerTo), KEYS.with(3, "NOT_FOUND"));
});

const SMALL_RAM = { memoryBytes: MIB, maxItemBytes: MIB / 2, files: [fileOf(GEOMETRY, 128)] };

scripted("a disk that stops answering leaves a RAM cache", SMALL_RAM, (t, script) => {
  script.inBatches(setsOf(keysOf("old", 500), 4000));
  script.disk.noteHang();
  const [reader] = script.send(get("old0"));
  const writers = script.send(...setsOf(keysOf("new", 1000), 4000));
  script.wait(4000);
  t.equal(answerTo(reader), "NOT_FOUND");
  t.ok(writers.every((writer) => answerTo(writer) === "OK"));
  t.equal(answerTo(script.send(get("new999"))[0]), "new999");
  t.equal(script.stats.tiered_files_down, 1);
  t.match(script.rig.logLines, { length: 1, 0: /not answering/ });

  script.rest();
  const later = keysOf("later", 500);
  script.inBatches(setsOf(later, 4000));
  t.same(script.fetch(...later), later, "and is used again when it wakes");
});

const TWO_FILES = { ...SMALL_RAM, files: [fileOf(GEOMETRY, 128), fileOf(GEOMETRY, 128)] };

scripted("when one device fails, the other takes its writes", TWO_FILES, (t, script) => {
  const keys = keysOf("key", 1000);
  script.send(...setsOf(keys, 4000));
  script.settle({ faultFor: ({ fd }) => (fd === 0 ? "EIO" : undefined) });
  t.equal(script.stats.tiered_files_down, 1);
  t.same(script.fetch(...keys), keys);
});

const TINY = { ...SMALL_RAM, files: [fileOf(GEOMETRY, 32)] };

scripted("a write that never ends costs its region, and the log goes on", TINY, (t, script) => {
  script.disk.noteHang();
  script.send(set("key"));
  script.wait();
  const [stuck] = script.writes;
  script.wait(10_000);
  // The disk refuses a write that overlaps one in flight.
  for (let round = 0; round < 6; round++) {
    const writers = script.send(...setsOf(keysOf(`round${round}:`, 250), 4000));
    script.settle({ skips: (request) => request === stuck });
    t.ok(writers.every((writer) => answerTo(writer) === "OK"));
  }
  t.ok(script.stats.tiered_regions_opened > 64);
});

/** What reads cost, and what may happen to an item while it is being read. */
import { GEOMETRY, KIB, MIB, fileOf } from "../support/sim/config.mjs";
import {
  FLASH_ONLY,
  answerTo,
  append,
  get,
  increment,
  keysOf,
  prepend,
  remove,
  scripted,
  set,
} from "../support/sim/script.mjs";

scripted("an overwrite of a value on flash reads nothing", FLASH_ONLY, (t, script) => {
  script.store(set("key", "old"));
  script.store(set("key", "new"));
  t.match(script.stats, { tiered_disk_reads: 0, tiered_total_deletes: 1, tiered_entries: 1 });
});

scripted("100 gets of one item are one read", FLASH_ONLY, (t, script) => {
  script.store(set("key"));
  const readers = keysOf("", 100).flatMap(() => script.send(get("key")));
  script.settle();
  t.same(readers.map(answerTo), Array(100).fill("key"));
  t.equal(script.disk.submitted.read, 1);
});

scripted("gets of two keys on one page are one read", FLASH_ONLY, (t, script) => {
  script.store(set("a"), set("b"));
  t.same(script.fetch("a", "b", "a"), ["a", "b", "a"]);
  t.equal(script.disk.submitted.read, 1);
});

const geometry = { ...GEOMETRY, pageBytes: 64 * KIB, runBytes: 64 * KIB, regionBytes: 256 * KIB };
const LARGE_PAGES = { ...FLASH_ONLY, geometry, files: [fileOf(geometry, 8)] };

scripted("two large values on one large page are both read whole", LARGE_PAGES, (t, script) => {
  script.store(set("a", "a", 20_000), set("b", "b", 20_000));
  t.same(script.fetch("b", "a", "b"), ["b", "a", "b"]);
  t.equal(script.disk.submitted.read, 2);
});

scripted("a delete and then a get do no I/O", FLASH_ONLY, (t, script) => {
  script.store(set("key"));
  const before = { ...script.disk.submitted };
  t.same(script.send(remove("key"), get("key")).map(answerTo), ["OK", "NOT_FOUND"]);
  script.rest();
  t.same(script.disk.submitted, before);
});

scripted("an append is one read and one free", FLASH_ONLY, (t, script) => {
  script.store(set("key", "old"));
  script.store(append("key", "+"));
  t.match(script.stats, { tiered_disk_reads: 1, tiered_total_deletes: 1, tiered_entries: 1 });
  t.same(script.fetch("key"), ["old+"]);
});

scripted("a get and then a set: the free waits for the read", FLASH_ONLY, (t, script) => {
  const { allocator } = script.tier.log;
  script.store(set("key", "old"));
  const recordBytes = allocator.liveBytes;
  const [reader, writer] = script.send(get("key"), set("key", "new"));
  t.same([answerTo(reader), answerTo(writer)], ["waiting", "OK"]);
  t.equal(allocator.liveBytes, 2 * recordBytes);
  script.complete(script.reads[0]);
  t.equal(answerTo(reader), "old");
  t.equal(allocator.liveBytes, recordBytes);
});

for (const first of ["read", "write"]) {
  const name = `a key is deleted and set again under a read, and the ${first} ends first`;
  scripted(name, { cooling: false }, (t, script) => {
    script.store(set("key", "old"));
    const [reader] = script.send(get("key"), remove("key"), set("key", "new"));
    script.wait();
    script.complete(script.disk.pending.find(({ kind }) => kind === first));
    script.settle();
    t.equal(answerTo(reader), "old");
    t.equal(script.stats.tiered_total_uploads, 0, "the old value is not taken for the new");
    t.same(script.fetch("key"), ["new"]);
  });
}

scripted("several gets and a delete: each is answered, with one free", FLASH_ONLY, (t, script) => {
  script.store(set("key"));
  const requests = script.send(get("key"), get("key"), get("key"), remove("key"), get("key"));
  script.settle();
  t.same(requests.map(answerTo), ["key", "key", "key", "OK", "NOT_FOUND"]);
  t.match(script.stats, { tiered_total_deletes: 1, tiered_allocated_bytes: 0 });
});

const LOG = { ...FLASH_ONLY, memoryBytes: 16 * MIB, files: [fileOf(GEOMETRY, 64)] };

scripted("a page whose keys go during a read is not written over", LOG, (t, script) => {
  script.store(set("a"), set("b"));
  const readers = script.send(get("a"), get("b"));
  const [slowRead] = script.reads;
  script.send(remove("a"), remove("b"));
  // The log goes round twice, and the disk refuses a write that overlaps a read.
  script.send(...keysOf("filler", 2100).map((key) => set(key, key, 4000)));
  script.settle({ skips: (request) => request === slowRead });
  t.ok(script.stats.tiered_regions_opened > 128);
  script.complete(slowRead);
  t.same(readers.map(answerTo), ["a", "b"]);
});

scripted("changes queued on one read apply in order", FLASH_ONLY, (t, script) => {
  script.store(set("key", "|"));
  const digits = keysOf("", 100);
  const [before] = script.send(get("key"));
  script.send(...digits.map((text) => append("key", text)));
  const [between, , after] = script.send(get("key"), prepend("key", "<"), get("key"));
  const [other] = script.send(set("other"));
  t.same([between, other].map(answerTo), ["waiting", "OK"], "only this key waits");
  script.settle();
  const all = digits.join("");
  t.same([before, between, after].map(answerTo), ["|", `|${all}`, `<|${all}`]);
  t.equal(script.disk.submitted.read, 1);
});

scripted("an append behind a get that uploads frees once", { cooling: false }, (t, script) => {
  script.store(set("key", "old"));
  script.store(get("key"), append("key", "+"));
  t.match(script.stats, { tiered_total_uploads: 1, tiered_total_deletes: 1, tiered_entries: 1 });
  t.same(script.fetch("key"), ["old+"]);
});

scripted("the table splits while reads and writes wait", { cooling: false }, (t, script) => {
  script.store(set("read"), set("counter", "41"));
  const [reader] = script.send(get("read"), increment("counter"), set("written"));
  script.wait();
  script.send(...keysOf("tiny", 5000).map((key) => set(key, key, 0)));
  t.ok(script.rig.store.records.table.directory.segmentCount > 4);
  script.settle();
  t.equal(answerTo(reader), "read");
  t.same([script.placeOf("read").state, script.placeOf("written").state], ["WARM", "OFFLOADED"]);
  t.same(script.fetch("read", "counter", "written"), ["read", "42", "written"]);
});

/** The log by itself, with no table and no items above it. */
import tap from "tap";
import { Stats } from "../../dist/base/stats.js";
import { FlashLayout } from "../../dist/flash/flash-file.js";
import { FlashLog } from "../../dist/flash/flash-log.js";
import { flashRecordBytes } from "../../dist/flash/flash-record.js";
import { RecordReader } from "../../dist/flash/record-reader.js";
import { Outcome } from "../../dist/flash/transfer.js";
import { Block, mapBlock } from "../../dist/io/block.js";
import { BlobHeap } from "../../dist/memory/blobs.js";
import { BufferPool } from "../../dist/memory/buffer-pool.js";
import { Value } from "../../dist/memory/value.js";
import { Key } from "../../dist/table/key.js";
import { GEOMETRY, fileOf } from "../support/sim/config.mjs";
import { FakeClock } from "../support/sim/fake-clock.mjs";
import { FakeDisk } from "../support/sim/fake-disk.mjs";
import { Random } from "../support/sim/random.mjs";

/** Record `n` has the nth letter as its key, and the ten letters after that as its value. */
const letters = mapBlock(4096);
letters.bytes.write("abcdefghijklmnopqrstuvwxyz");
const RECORD_BYTES = flashRecordBytes(1, 10, true);
const TRAITS = { marks: 5, expiresAt: 2 ** 32 - 2, casLow: -3, casHigh: 4, clientFlags: -5 };
const textOf = ({ block, at, sizeBytes }) => block.bytes.toString("latin1", at, at + sizeBytes);

class Reader extends RecordReader {
  onRecord(outcome, value, head) {
    if (value !== undefined) {
      if (this.isBlind) head.readKey(this.key);
      this.found = { key: textOf(this.key) };
      for (const name of Object.keys(TRAITS)) this.found[name] = head[name];
    }
    this.answer = value === undefined ? Outcome[outcome] : textOf(value);
  }
}

/** Gives a log in which three records were written, and their owner has kept the first two. */
function openLog(t) {
  const heap = new BlobHeap();
  t.teardown(() => heap.destroy());
  const files = [{ ...fileOf(GEOMETRY, 4), fd: 0, path: "flash", pageBytes: GEOMETRY.pageBytes }];
  const disk = new FakeDisk(files, 0, new Random(1));
  const log = new FlashLog(
    { files, geometry: GEOMETRY, writeDepth: 1 },
    {
      disk,
      heap,
      pool: new BufferPool(heap),
      clock: new FakeClock(),
      stats: new Stats(),
      randomInt32: () => 7,
      log() {},
    },
  );
  const settle = () => [...disk.pending].forEach((request) => disk.complete(request));
  const owner = {
    expectWritten() {},
    onWritten: (ticket) => ticket < 2,
    onWriteEnded: () => false,
  };
  const extents = [0, 1, 2].map((index) => {
    const [key, value] = [new Key(), new Value()];
    key.set(letters, index, 1);
    value.setInline(letters, index + 1, 10);
    return log.append(key, value, TRAITS, index, owner);
  });
  log.seal();
  settle();
  const read = (index, extent = extents[index]) => {
    const reader = Object.assign(new Reader(), {
      extent,
      valueBytes: 10,
      recordBytes: RECORD_BYTES,
    });
    reader.key.set(letters, index, 1);
    log.read(reader);
    return reader;
  };
  const free = (index) => log.markAsFree(extents[index], RECORD_BYTES);
  return { log, disk, settle, read, free, extents };
}

tap.test("readers of a page share one read, and each is checked by its own key", async (t) => {
  const { log, disk, settle, read } = openLog(t);
  t.equal(log.allocator.liveBytes, 2 * RECORD_BYTES, "a record that nobody kept is free");
  const readers = [read(0), read(1), read(2, 0)];
  settle();
  t.same(
    readers.map(({ answer }) => answer),
    ["bcdefghijk", "cdefghijkl", "DAMAGED"],
  );
  t.equal(disk.submitted.read, 1);
});

tap.test("a blind reader learns the key and the traits, however much it reads", async (t) => {
  const { log, settle, extents } = openLog(t);
  const readers = [RECORD_BYTES, 5000, 20_000, 10 * GEOMETRY.regionBytes].map((recordBytes) => {
    const reader = Object.assign(new Reader(), { extent: extents[1], recordBytes, isBlind: true });
    log.read(reader);
    settle();
    return reader;
  });
  for (const reader of readers)
    t.has(reader, { answer: "cdefghijkl", found: { key: "b", ...TRAITS } });
});

tap.test("no bit of a record can change unnoticed", async (t) => {
  const { disk, settle, read } = openLog(t);
  const { bytes } = new Block(disk.media[0].address + FlashLayout.HEADER_BYTES, RECORD_BYTES);
  const answers = new Set();
  // The last byte is padding.
  for (let bit = 0; bit < 8 * (RECORD_BYTES - 1); bit++) {
    bytes[bit >> 3] ^= 1 << (bit & 7);
    const reader = read(0);
    settle();
    answers.add(reader.answer);
    bytes[bit >> 3] ^= 1 << (bit & 7);
  }
  t.same([...answers], ["DAMAGED"]);
});

tap.test("a free waits for a read, and a region's reuse for its pin", async (t) => {
  const { log, settle, read, free } = openLog(t);
  log.pin(0);
  read(0);
  [0, 1].forEach(free);
  t.equal(log.allocator.liveBytes, 2 * RECORD_BYTES);
  const scan = log.scan(0);
  settle();
  t.match(log.allocator, { liveBytes: 0, usedCount: 1 });
  const keys = [];
  while (scan.next()) keys.push(textOf(scan.key));
  t.same(keys, ["a", "b", "c"], "a scan gives free records too");
  scan.close();
  log.unpin(0);
  t.equal(log.allocator.usedCount, 0);
  t.throws(() => log.unpin(0), /unpinned twice/);
  t.throws(() => free(0), /lies in a free region/);
});

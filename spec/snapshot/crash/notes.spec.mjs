/** The chain of notes by itself: a writer, the file that it leaves, and what is read from that. */
import { fstatSync, readSync, writeSync } from "node:fs";
import tap from "tap";
import { Counter, Stats } from "../../../dist/base/stats.js";
import { Note, Trait, ringBytesOf } from "../../../dist/snapshot/crash/note-format.js";
import { readNotes } from "../../../dist/snapshot/crash/note-reader.js";
import { NoteWriter } from "../../../dist/snapshot/crash/note-writer.js";
import { NotedRecords } from "../../../dist/snapshot/crash/noted-records.js";
import { SideDisk, closeNotes, createNotes } from "../../support/crash-sim/crash-files.mjs";
import { Random } from "../../support/sim/random.mjs";

const SIZES = { chunkBytes: 4096, ringChunks: 4 };
/** How many plain notes fill a chunk. */
const PER_CHUNK = 510;
const REGION_BYTES = 2 ** 14;
const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);

function open(t) {
  const file = createNotes(SIZES, 7);
  t.teardown(() => closeNotes(file));
  const disk = new SideDisk({ nowMs: 0 }, new Random(1));
  disk.latencyMs = 0;
  const { counters } = new Stats();
  const writer = new NoteWriter(file, disk, counters);
  writer.startAt(writer.begin());
  const settle = () => disk.completeDue(() => undefined);
  const add = (operands, kind = Note.FREED) => {
    for (const operand of operands) {
      writer.add(kind, operand);
      settle();
    }
  };
  const read = () => {
    const operands = [];
    readNotes(file, (_kind, operand) => operands.push(operand));
    return operands;
  };
  return { file, disk, counters, writer, settle, add, read };
}

tap.test(
  "a note can be read as soon as it is added, however often the ring has wrapped",
  async (t) => {
    const { writer, add, read } = open(t);
    const operands = [0, 2 ** 31, 2 ** 32 + 4, 2 ** 53 - 1, ...range(10 * PER_CHUNK)];
    add(operands);
    t.same(read(), operands);
    range(2 * PER_CHUNK).forEach((operand) => writer.add(Note.FREED, operand));
    t.same(read(), [...operands, ...range(2 * PER_CHUNK)], "chunks that the disk has yet to take");
  },
);

tap.test("the notes before a checkpoint are dropped, and their room is used again", async (t) => {
  const { file, writer, add, read } = open(t);
  for (let round = 0; round < 20; round++) {
    const sequence = writer.nextChunk();
    add(range(2 * PER_CHUNK, round));
    writer.startAt(sequence);
  }
  t.same(read(), range(2 * PER_CHUNK, 19));
  t.ok(fstatSync(file.fd).size <= ringBytesOf(SIZES) + 5 * SIZES.chunkBytes);
});

tap.test("no damage changes what is read", async (t) => {
  const { file, add, read } = open(t);
  const operands = range(5 * PER_CHUNK + 9);
  add(operands);
  const random = new Random(1);
  const sizeBytes = fstatSync(file.fd).size;
  const heads = range(sizeBytes / 4096).flatMap((page) => range(8, 4096 * page));
  const outcomes = new Set();
  const byte = Buffer.alloc(1);
  for (const at of [...heads, ...range(300).map(() => random.below(sizeBytes))]) {
    const bit = 1 << random.below(8);
    const flip = () => {
      readSync(file.fd, byte, 0, 1, at);
      byte[0] ^= bit;
      writeSync(file.fd, byte, 0, 1, at);
    };
    flip();
    try {
      outcomes.add(`${read()}` === `${operands}` ? "the same" : "other notes");
    } catch (error) {
      outcomes.add(error.message);
    }
    flip();
  }
  t.same([...outcomes].sort(), ["the crash notes are damaged", "the same"]);
});

tap.test("notes that the disk does not take are distrusted until a new chain begins", async (t) => {
  const { disk, counters, writer, settle, add, read } = open(t);
  range(5 * PER_CHUNK).forEach((operand) => writer.add(Note.FREED, operand));
  t.has(writer, { isOpen: false, failure: "the disk is too slow" });
  t.throws(read, /could not write its crash notes/);
  writer.startAt(writer.begin());
  range(PER_CHUNK + 1).forEach((operand) => writer.add(Note.FREED, operand));
  settle();
  t.same(read(), range(PER_CHUNK + 1), "the old chain's writes land late, and do no harm");

  disk.failureRate = 1;
  add(range(PER_CHUNK));
  t.match(writer, { isOpen: false, failure: /ENOSPC/ });
  t.equal(counters[Counter.crash_write_errors], 1);
  t.throws(read, /could not write its crash notes/);
});

tap.test("a record's last note counts, among more than there is room to sort", async (t) => {
  const { file, writer, add } = open(t);
  const noteRegion = (region, version) => {
    writer.extra.fill(0)[0] = region;
    add([version], Note.REGION);
  };
  noteRegion(1, 1);
  add([REGION_BYTES + 400], Note.OWNED);
  noteRegion(1, 2);
  add([REGION_BYTES, REGION_BYTES + 100, REGION_BYTES + 200], Note.OWNED);
  for (const expiresAt of range(REGION_BYTES)) {
    writer.extra[Trait.EXPIRES_AT] = expiresAt;
    add([REGION_BYTES + 100], Note.AMENDED);
  }
  add([REGION_BYTES + 200], Note.FREED);

  const noted = new NotedRecords(file, REGION_BYTES);
  t.teardown(() => noted.close());
  t.ok(noted.leftBytes <= 4 * REGION_BYTES);
  noted.select(noted.load(Int32Array.of(1), 0)[0]);
  t.same(
    [0, 4, 100, 200, 400].filter((offset) => noted.isOwned(offset)),
    [0, 100],
  );
  t.equal(noted.take(0), undefined, "its own traits hold");
  t.equal(noted.take(100).expiresAt, REGION_BYTES - 1);
});

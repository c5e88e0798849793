import fc from "fast-check";
import t from "tap";
import { Block, copy, mapBlock, memory } from "../../dist/io/block.js";
import { appendChecked, copyBytes, crc32c } from "../../dist/io/quick-calls.js";

const MIB = 1 << 20;

/** CRC32C by its definition, a bit at a time. */
function slowCrc32c(seed, bytes) {
  let crc = ~seed;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  return ~crc;
}

for (const [name, sum] of Object.entries({ crc32c, crc32cPortable: memory.crc32cPortable })) {
  t.test(`${name} gives the check value, and the examples of RFC 3720`, async (t) => {
    const block = mapBlock(32);
    const crcOf = (bytes) => sum(0, block.address, bytes.copy(block.bytes)) >>> 0;
    const ascending = Buffer.from(Array.from({ length: 32 }, (_, index) => index));
    t.equal(crcOf(Buffer.alloc(0)), 0);
    t.equal(crcOf(Buffer.from("123456789")), 0xe3069283);
    t.equal(crcOf(Buffer.alloc(32, 0)), 0x8a9136aa);
    t.equal(crcOf(Buffer.alloc(32, 0xff)), 0x62a8ab43);
    t.equal(crcOf(ascending), 0x46dd794e);
    t.equal(crcOf(ascending.reverse()), 0x113fdb5c);
  });

  t.test(`${name} is right for any seed, alignment and length`, async (t) => {
    const block = mapBlock(10_000);
    block.bytes.set(fc.sample(fc.nat(255), { seed: 1, numRuns: block.sizeBytes }));
    const agrees = (seed, at, length) =>
      sum(seed, block.address + at, length) ===
      slowCrc32c(seed, block.bytes.subarray(at, at + length));
    const property = fc.property(fc.integer(), fc.nat(15), fc.nat(9900), agrees);
    t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 500 }));
    for (const edge of [384, 3072, 3456, 6144]) {
      t.ok([edge - 1, edge, edge + 1].every((length) => agrees(0, 1, length)));
    }
  });
}

t.test("a mapping of 2 GiB is zeroed, aligned for huge pages, and costs no RAM", async (t) => {
  const rssBefore = process.memoryUsage.rss();
  const block = new Block(memory.map(2048 * MIB, true), 2048 * MIB);
  t.equal(block.address % (2 * MIB), 0);
  t.equal(block.view.getUint8(block.sizeBytes - 1), 0);
  t.ok(process.memoryUsage.rss() - rssBefore < 32 * MIB);
  memory.unmap(block.address, block.sizeBytes);
});

t.test("discarding spares the pages that a range only overlaps", async (t) => {
  const block = mapBlock(MIB);
  block.bytes.fill(1);
  memory.discard(block.address + 1, 100);
  t.equal(block.bytes.indexOf(0), -1);
  memory.discard(block.address + 1, MIB - 2);
  const pageBytes = block.bytes.indexOf(0);
  t.ok(pageBytes >= 4096);
  t.equal(block.bytes.indexOf(1, pageBytes), MIB - pageBytes);
});

t.test("a copy moves just its own bytes, at any length", async (t) => {
  const [from, to] = [mapBlock(128), mapBlock(128)];
  from.bytes.forEach((_, index) => (from.bytes[index] = 255 - index));
  for (const length of [0, 1, 7, 20, 47, 48, 123]) {
    const expected = Buffer.alloc(128);
    from.bytes.copy(expected, 5, 3, 3 + length);
    to.bytes.fill(0);
    copy(to, 5, from, 3, length);
    t.ok(to.bytes.equals(expected), `${length} bytes`);
  }
  t.throws(() => copy(to, 5, from, 3, 124), RangeError);
});

t.test("the addon's copy may overlap either way, at any distance in a page", async (t) => {
  const block = mapBlock(64 * 1024);
  const fromAt = 20_000;
  for (const distance of [-8185, -4089, -28, 0, 7, 4096, 4103, 12_295, 12_352]) {
    for (const length of [0, 2048, 4000, 10_001]) {
      block.bytes.forEach((_, index) => (block.bytes[index] = index * 7 + (index >> 8)));
      const toAt = fromAt + distance;
      const expected = Buffer.from(block.bytes).copyWithin(toAt, fromAt, fromAt + length);
      copyBytes(block.address + toAt, block.address + fromAt, length);
      t.ok(block.bytes.equals(expected), `${length} B by ${distance}`);
    }
  }
});

t.test("bad arguments are errors with a code", async (t) => {
  for (const sizeBytes of [0, -1, NaN, 2048 * MIB + 1, "1", undefined]) {
    t.throws(() => memory.map(sizeBytes, false), { code: "EINVAL" }, String(sizeBytes));
  }
  t.throws(() => copyBytes(NaN, 0, 0), { code: "EINVAL" }, "through the slots too");
});

t.test("an append copies its bytes, and sums them with the head", async (t) => {
  const [from, to] = [mapBlock(8192), mapBlock(8192)];
  for (let at = 0; at < from.sizeBytes; at++) from.bytes[at] = at * 7 + (at >> 8);
  for (const size of [0, 1, 63, 1000, 8187]) {
    to.bytes.fill(0).write("head:");
    const checksum = appendChecked(-5, to.address, 5, from.address, size);
    const wanted = Buffer.concat([Buffer.from("head:"), from.bytes.subarray(0, size)], 8192);
    t.ok(to.bytes.equals(wanted), `${size} B`);
    t.equal(checksum, memory.crc32cPortable(-5, to.address, 5 + size));
  }
});

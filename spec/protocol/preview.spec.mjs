import fc from "fast-check";
import t from "tap";
import { mapBlock } from "../../dist/io/block.js";
import { previewKeys } from "../../dist/protocol/preview.js";

const block = mapBlock(4096);

/** The input ends where the block does, so that a read past it throws. */
function preview(input, { isAmidKeys = false, most = Infinity } = {}) {
  const bytes = Buffer.from(input, "latin1");
  const start = block.sizeBytes - bytes.length;
  block.bytes.set(bytes, start);
  const ranges = [];
  const stop = previewKeys(block, start, block.sizeBytes, isAmidKeys, {
    onKey: (at, sizeBytes) => ranges.push([at, at + sizeBytes]) < most,
  });
  const keys = ranges.map(([at, end]) => block.bytes.toString("latin1", at, end));
  return { keys, ranges, start, stop };
}

function packet(extras, key, value) {
  const header = Buffer.alloc(24);
  header[0] = 0x80;
  header.writeUInt16BE(key.length, 2);
  header[4] = extras.length;
  header.writeUInt32BE(extras.length + key.length + value.length, 8);
  return header.toString("latin1") + extras + key + value;
}

t.test("finds the keys of a pipeline, and none in its values", async (t) => {
  const text =
    "get a\r\ngets b c\r\nset d 0 0 7\r\nget x\r\n\r\ncas e 1 2 3 4 noreply\r\nabc\r\n" +
    "ms f 2 T5\r\nhi\r\nmg g v\r\ndelete h\r\nincr i 1\r\n";
  t.same(preview(text).keys, [..."abcdefghi"]);
  t.same(preview("j k\r\nget l\r\n", { isAmidKeys: true }).keys, [..."jkl"]);
  t.same(preview(packet("12345678", "m", "value") + packet("", "n", "")).keys, [..."mn"]);
});

t.test("stops when the listener has had enough", async (t) => {
  const { keys, start, stop } = preview("get a\r\nget b\r\nget c\r\n", { most: 2 });
  t.same(keys, ["a", "b"]);
  t.equal(stop - start, "get a\r\nget b".length);
});

t.test("stays within any input, and always gets somewhere", async (t) => {
  const words = ["get ", "set ", "ms ", "k", " ", "\r\n", "9", "99999999999", "\x80", "\0", "\xff"];
  const pieces = fc.array(fc.constantFrom(...words), { minLength: 1, maxLength: 60 });
  const isSafe = fc.property(pieces, fc.boolean(), (input, isAmidKeys) => {
    const { ranges, start, stop } = preview(input.join(""), { isAmidKeys });
    const isInside = ([at, end]) => start <= at && at <= end && end <= block.sizeBytes;
    return ranges.every(isInside) && start < stop && stop <= block.sizeBytes;
  });
  t.doesNotThrow(() => fc.assert(isSafe, { seed: 1, numRuns: 20_000 }));
});

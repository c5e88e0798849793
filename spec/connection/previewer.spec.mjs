import t from "tap";
import { mapBlock } from "../../dist/io/block.js";
import { Previewer } from "../../dist/connection/previewer.js";
import { Key } from "../../dist/table/key.js";
import { KeyHasher } from "../../dist/table/key-hasher.js";

const TEXT = "get alpha beta\r\nset gamma 0 0 1\r\nx\r\nmg delta v\r\n";
const hasher = new KeyHasher(1, 2);

function blockOf(text) {
  const block = mapBlock(4096);
  block.bytes.write(text, "latin1");
  return block;
}

/** A previewer that has seen TEXT. `check` compares its hash of a key with a fresh one. */
function preview(t) {
  const counted = { count: 0, hash: (key) => (counted.count++, hasher.hash(key)) };
  const previewer = new Previewer({ add() {}, fetch() {} }, { fetch() {} }, counted, 0, 1);
  const input = blockOf(TEXT);
  previewer.previewBatch(input, 0, TEXT.length, false);
  const check = (word, block = input, sizeBytes = word.length) => {
    const [found, wanted] = [new Key(), new Key()];
    for (const key of [found, wanted]) key.set(block, TEXT.indexOf(word), sizeBytes);
    previewer.hash(found);
    hasher.hash(wanted);
    t.same([found.hashHigh, found.hashLow], [wanted.hashHigh, wanted.hashLow], `${found}`);
  };
  return { previewer, input, counted, check };
}

t.test("a previewed key is hashed once, even if a key before it was refused", async (t) => {
  const { counted, check } = preview(t);
  for (const word of ["alpha", "gamma", "delta"]) check(word);
  t.equal(counted.count, 4);
});

t.test("other bytes never get a previewed key's hash", async (t) => {
  const { previewer, input, check } = preview(t);
  check("alpha", blockOf(TEXT.toUpperCase()));
  check("alpha", input, 3);
  check("eta");
  input.bytes.write(TEXT.toUpperCase(), "latin1");
  previewer.forget();
  check("gamma");
});

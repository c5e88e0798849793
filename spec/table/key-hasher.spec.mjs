import t from "tap";
import { mapBlock } from "../../dist/io/block.js";
import { KeyHasher, shardOf } from "../../dist/table/key-hasher.js";
import { Key, KeyLimit } from "../../dist/table/key.js";
import { Random } from "../support/sim/random.mjs";

const block = mapBlock(4096);

function hashed(hasher, bytes, at = 0) {
  const key = new Key();
  block.bytes.set(bytes, at);
  key.set(block, at, bytes.length);
  hasher.hash(key);
  return key;
}

const halves = (key) => [key.hashLow, key.hashHigh];

/** HalfSipHash-1-3 step by step, where the product folds all the rounds into one loop. */
function plainHash(seed0, seed1, bytes) {
  const v = Int32Array.of(seed0, seed1 ^ 0xee, seed0 ^ 0x6c796765, seed1 ^ 0x74656462);
  const rotate = (word, bits) => (v[word] = (v[word] << bits) | (v[word] >>> (32 - bits)));
  const mix = (sum, other, bits) => {
    v[sum] += v[other];
    rotate(other, bits);
    v[other] ^= v[sum];
  };
  const round = () => {
    mix(0, 1, 5);
    rotate(0, 16);
    mix(2, 3, 8);
    mix(0, 3, 7);
    mix(2, 1, 13);
    rotate(2, 16);
  };
  const padded = Buffer.alloc((bytes.length & ~3) + 4);
  padded.set(bytes);
  padded[padded.length - 1] = bytes.length;
  for (let at = 0; at < padded.length; at += 4) {
    v[3] ^= padded.readInt32LE(at);
    round();
    v[0] ^= padded.readInt32LE(at);
  }
  const finish = (word, constant) => {
    v[word] ^= constant;
    for (let n = 0; n < 3; n++) round();
    return v[1] ^ v[3];
  };
  return [finish(2, 0xee), finish(1, 0xdd)];
}

t.test("it is HalfSipHash-1-3 at every key length and alignment", async (t) => {
  const random = new Random(1);
  const [found, expected] = [[], []];
  for (let length = 1; length <= KeyLimit.MAX_BYTES; length++) {
    const seeds = [random.int32(), random.int32()];
    const bytes = Buffer.from(Array.from({ length }, () => random.below(256)));
    found.push(halves(hashed(new KeyHasher(...seeds), bytes, random.below(8))));
    expected.push(plainHash(...seeds, bytes));
  }
  t.same(found, expected);
});

t.test("numbered keys spread evenly over each part of the hash", async (t) => {
  const hasher = new KeyHasher(1, 2);
  const keys = Array.from({ length: 50_000 }, (_, n) => hashed(hasher, Buffer.from(`item:${n}`)));
  const ofOneShard = keys.filter((key) => shardOf(key, 3) === 0);
  for (const [name, some, bins, binOf] of [
    ["shards", keys, 7, (key) => shardOf(key, 7)],
    ["one shard's segments", ofOneShard, 256, (key) => key.hashHigh >>> 24],
    ["its fingerprints", ofOneShard, 256, (key) => key.hashLow & 255],
    ["its buckets", ofOneShard, 1024, (key) => (key.hashLow >>> 8) & 1023],
  ]) {
    const counts = new Array(bins).fill(0);
    for (const key of some) counts[binOf(key)]++;
    const mean = some.length / bins;
    const chiSquared = counts.reduce((sum, count) => sum + (count - mean) ** 2 / mean, 0);
    t.ok(chiSquared < bins + 4 * Math.sqrt(2 * bins), `${name}: ${chiSquared}`);
  }
});

t.test("keys that collide under one seed do not under another", async (t) => {
  const names = Array.from({ length: 20_000 }, (_, n) => Buffer.from(`k${n}`));
  const colliding = (hasher, some) =>
    some.filter((name) => hashed(hasher, name).hashHigh >>> 26 === 0);
  const aimed = colliding(new KeyHasher(1, 2), names);
  t.ok(aimed.length > 200);
  t.ok(colliding(new KeyHasher(1, 3), aimed).length < aimed.length / 16);
});

import assert from "node:assert/strict";
import t from "tap";
import { BucketLimit } from "../../dist/table/cold/cold-buckets.js";
import { ColdEntry, ColdLimit, ColdMark } from "../../dist/table/cold/cold-entry.js";
import { ColdIndex, bucketCountFor, bucketOf, tagOf } from "../../dist/table/cold/cold-index.js";
import { RoughExpiry, roughExpiryOf, secondsOf } from "../../dist/table/cold/rough-expiry.js";
import { Random } from "../support/sim/random.mjs";

const NOW = 1_800_000_000;
const entry = new ColdEntry();

function indexOf(bucketCount, tagBits) {
  const index = new ColdIndex(tagBits);
  index.resize(bucketCount);
  return index;
}

const hashFrom = (random) => ({ hashHigh: random.int32(), hashLow: random.int32() });

function add(index, key, extent = 0, recordBytes = 240, expiresAt = 0) {
  const [bucket, tag] = [bucketOf(key, index.bucketCount), tagOf(key, index.tagBits)];
  return index.insert(bucket, tag, extent, recordBytes, expiresAt, entry);
}

t.test("a rough expiry is never early, and under a seventh late", (t) => {
  const random = new Random(1);
  for (let count = 0; count < 100_000; count++) {
    const baseSeconds = NOW + random.below(10_000);
    const leftSeconds = random.scaled(1, 2 ** 32 - baseSeconds) - 1;
    const rough = roughExpiryOf(baseSeconds + leftSeconds, baseSeconds);
    const lateSeconds = secondsOf(rough, baseSeconds) - (baseSeconds + leftSeconds);
    assert(rough > RoughExpiry.DEAD && rough < 2 ** RoughExpiry.BITS);
    assert(lateSeconds >= 0 && lateSeconds <= leftSeconds / 7, `${leftSeconds} s: ${lateSeconds}`);
  }
  t.equal(secondsOf(roughExpiryOf(0, NOW), NOW), 0, "never stays never");
  t.equal(secondsOf(roughExpiryOf(NOW + 31, NOW), NOW), NOW + 31, "half a minute is exact");
  t.end();
});

t.test("an entry's fields reach their limits without touching each other", (t) => {
  const index = indexOf(1);
  const [extent, recordBytes] = [2 ** 42 - 4, ColdLimit.RECORD_MAX_BYTES];
  index.insert(0, 0xffff, extent, recordBytes, 2 ** 32 - 1, entry);
  entry.marks = ColdMark.FETCHED | ColdMark.UNSAVED;
  t.match(entry, { tag: 0xffff, extent, recordBytes, marks: 5 });
  t.equal(index.expiryOf(entry), 2 ** 32 - 1);
  entry.extent = 2 ** 33 + 4;
  t.match(entry, { tag: 0xffff, extent: 2 ** 33 + 4, recordBytes, marks: 5 });
  t.end();
});

for (const tagBits of [16, 5]) {
  t.test(`it agrees with a Map through growth and decay, with tags of ${tagBits} bits`, (t) => {
    const random = new Random(tagBits);
    const index = indexOf(37, tagBits);
    const keys = Array.from({ length: 12_000 }, () => hashFrom(random));
    const placeOf = (key) => `${bucketOf(key, 37)} ${tagOf(key, tagBits)}`;
    const model = new Map();
    let nowSeconds = NOW;
    for (let step = 0; step < 150_000; step++) {
      const key = random.pick(keys);
      const known = model.get(placeOf(key));
      assert.equal(index.find(key, entry), known !== undefined);
      if (known === undefined) {
        const expiresAt = random.chance(0.5) ? 0 : nowSeconds + random.scaled(1, 100_000);
        const item = { extent: 4 * step, recordBytes: 4 * random.between(6, 4000), expiresAt };
        if (step > 75_000 && random.chance(0.95)) continue;
        assert(add(index, key, item.extent, item.recordBytes, expiresAt));
        model.set(placeOf(key), item);
        continue;
      }
      assert.deepEqual([entry.extent, entry.recordBytes], [known.extent, known.recordBytes]);
      assert(
        known.expiresAt === 0 ? !index.expiryOf(entry) : index.expiryOf(entry) >= known.expiresAt,
      );
      if (random.chance(0.3)) {
        index.remove(entry);
        model.delete(placeOf(key));
      } else if (random.chance(0.02)) {
        nowSeconds += random.below(30);
        index.removeDead(entry.bucket, nowSeconds, ({ bucket, tag }) => {
          const { expiresAt } = model.get(`${bucket} ${tag}`);
          assert(expiresAt !== 0 && expiresAt <= nowSeconds, "a live entry was swept");
          model.delete(`${bucket} ${tag}`);
        });
      } else {
        assert(!add(index, key), "a tag was taken twice");
      }
    }
    const recordBytes = [...model.values()].reduce((sum, item) => sum + item.recordBytes, 0);
    t.match(index, { count: model.size, recordBytes });
    index.flush();
    for (let bucket = 0; bucket < 37; bucket++) index.removeDead(bucket, nowSeconds, () => {});
    index.resize(0);
    t.match(index, { count: 0, recordBytes: 0, sizeBytes: 0 }, "a flush leaves nothing");
    t.end();
  });
}

t.test("at its full size it takes under 11 B a key, and absent keys seldom match", (t) => {
  const random = new Random(2);
  const maxBytes = 2 * 2 ** 20;
  const index = indexOf(bucketCountFor(maxBytes));
  while (index.sizeBytes < maxBytes) add(index, hashFrom(random));
  t.ok(index.sizeBytes / index.count < 11, `${index.sizeBytes / index.count} B`);
  let matches = 0;
  for (let count = 0; count < 200_000; count++) if (index.find(hashFrom(random), entry)) matches++;
  t.ok(matches < 200_000 / 600, `${matches} of 200,000 matched`);
  t.end();
});

t.test("a full bucket refuses, and keeps what it has", (t) => {
  const index = indexOf(1);
  let count = 0;
  while (index.insert(0, count, 4 * count, 24, 0, entry)) count++;
  t.equal(count, BucketLimit.ENTRIES_MAX);
  t.ok(index.findTag(0, count - 1, entry) && entry.extent === 4 * (count - 1));
  t.end();
});

t.test("a snapshot wants what was alive at its moment, whatever is flushed since", (t) => {
  const index = indexOf(2);
  const stateOf = (bucket, tag) => {
    assert(index.findTag(bucket, tag, entry));
    return { isUnsaved: index.isUnsaved(entry), isDead: index.isDead(entry, NOW) };
  };
  index.insert(0, 1, 0, 24, 0, entry);
  index.flush();
  index.insert(1, 2, 24, 24, 0, entry);
  index.beginSnapshot();
  index.flush();
  index.insert(1, 3, 48, 24, 0, entry);
  t.same(stateOf(0, 1), { isUnsaved: false, isDead: true }, "flushed before");
  t.same(stateOf(1, 2), { isUnsaved: true, isDead: true }, "flushed after");
  t.same(stateOf(1, 3), { isUnsaved: false, isDead: false }, "cold since");
  index.endSnapshot();
  index.beginSnapshot();
  t.same(stateOf(1, 2), { isUnsaved: false, isDead: true }, "a failed one leaves no mark");
  t.same(stateOf(1, 3), { isUnsaved: true, isDead: false });
  t.end();
});

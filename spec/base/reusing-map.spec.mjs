import fc from "fast-check";
import t from "tap";
import { ReusingMap } from "../../dist/base/reusing-map.js";

// Ids that differ only past bit 32 share a chain.
const ids = fc
  .tuple(fc.integer({ min: -100, max: 100 }), fc.integer({ min: 0, max: 2 }))
  .map(([low, high]) => low + high * 2 ** 32);

t.test("it agrees with a Map, and makes no more entries than it has held at once", async (t) => {
  let fullest = 0;
  const property = fc.property(fc.array(ids, { maxLength: 2000, size: "max" }), (toggled) => {
    let made = 0;
    let most = 0;
    const map = new ReusingMap(() => ({ id: 0, nextInChain: undefined, serial: made++ }));
    const model = new Map();
    for (const id of toggled) {
      const entry = map.find(id);
      if (entry !== model.get(id)) return false;
      if (model.delete(id)) map.remove(entry);
      else model.set(id, map.add(id));
      most = Math.max(most, model.size);
    }
    fullest = Math.max(fullest, most);
    const hasAll = [...model].every(([id, entry]) => map.find(id) === entry);
    return hasAll && map.size === model.size && made === most;
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 50 }));
  t.ok(fullest > 256, "it had to grow");
});

t.test("a burst leaves at most 1,024 entries behind", async (t) => {
  const map = new ReusingMap(() => ({ id: 0, nextInChain: undefined }));
  const burst = () => Array.from({ length: 5000 }, (_, id) => map.add(id));
  const first = new Set(burst());
  for (const entry of first) map.remove(entry);
  t.equal(burst().filter((entry) => first.has(entry)).length, 1024);
});

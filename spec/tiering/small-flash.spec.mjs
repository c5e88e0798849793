/** A flash that is smaller than RAM adds to what the cache keeps, and never takes from it. */
import { GEOMETRY, MIB, fileOf } from "../support/sim/config.mjs";
import { keysOf, scripted, set } from "../support/sim/script.mjs";

const MEMORY_BYTES = 4 * MIB;
const withRegions = (regions) => ({
  memoryBytes: MEMORY_BYTES,
  files: regions === 0 ? [] : [fileOf(GEOMETRY, regions)],
});

/** Gives the keys. A slow writer leaves the disk time to catch up, and a fast one does not. */
function fill(script, valueBytes, totalBytes, batch) {
  const keys = keysOf("key", Math.floor(totalBytes / valueBytes));
  for (let at = 0; at < keys.length; at += batch) {
    script.store(...keys.slice(at, at + batch).map((key) => set(key, key, valueBytes)));
  }
  script.rest();
  return keys;
}

// A tiered record is 13 B longer, which takes a value of 1,000 B into a size class that is 7% larger.
// A flash must be large enough to make up for that, as a sixth of RAM is.
for (const valueBytes of [1000, 30_000]) {
  let keptWithNone;
  scripted(
    `with no flash, RAM keeps some values of ${valueBytes} B`,
    withRegions(0),
    (t, script) => {
      fill(script, valueBytes, 2 * MEMORY_BYTES, 8);
      keptWithNone = script.stats.curr_items;
      t.ok(keptWithNone * valueBytes > 0.85 * MEMORY_BYTES);
    },
  );

  for (const [regions, batch] of [
    [10, 8],
    [10, 256],
    [40, 8],
  ]) {
    const name = `${regions} regions, ${valueBytes} B, batches of ${batch}`;
    scripted(`what fits in RAM is all kept: ${name}`, withRegions(regions), (t, script) => {
      const keys = fill(script, valueBytes, 0.8 * MEMORY_BYTES, batch);
      t.equal(script.stats.tiered_regions_evicted, 0, "flash is not even turned over");
      t.equal(script.stats.curr_items, keys.length);
    });

    scripted(`more is kept than with no flash: ${name}`, withRegions(regions), (t, script) => {
      const keys = fill(script, valueBytes, 2 * MEMORY_BYTES, batch);
      t.ok(
        script.stats.curr_items >= keptWithNone,
        `${script.stats.curr_items} of ${keptWithNone}`,
      );
      const newest = keys.slice(-Math.floor(keptWithNone / 2));
      t.same(
        newest.filter((key) => script.placeOf(key).state === "GONE"),
        [],
        "the oldest go",
      );
    });
  }
}

scripted(
  "a flash that turns out small keeps in RAM the values that it evicts",
  {
    memoryBytes: MEMORY_BYTES,
    files: [fileOf(GEOMETRY, 256, 8)],
  },
  (t, script) => {
    const keys = keysOf("key", 800);
    const faultFor = ({ kind }) => (kind === "allocate" ? "ENOSPC" : undefined);
    for (let at = 0; at < keys.length; at += 50) {
      script.send(...keys.slice(at, at + 50).map((key) => set(key, key, 4000)));
      script.settle({ faultFor });
    }
    t.ok(script.stats.tiered_regions_evicted > 30);
    t.match(script.stats, { curr_items: 800, tiered_total_stashes: 800 }, "each is written once");
  },
);

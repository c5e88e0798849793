/** Flash files grow ahead of need, and their addresses are right at any size. */
import { FlashLayout } from "../../dist/flash/flash-file.js";
import { GEOMETRY, KIB, MIB, fileOf } from "../support/sim/config.mjs";
import { FLASH_ONLY, keysOf, scripted, set } from "../support/sim/script.mjs";

const isGrowth = ({ kind }) => kind === "allocate";
const setsOf = (keys) => keys.map((key) => set(key, key, 4000));
const file = fileOf(GEOMETRY, 30, 4);
const GROWING = { ...FLASH_ONLY, files: [file] };

scripted("a file grows one request at a time, while values wait", GROWING, (t, script) => {
  const keys = keysOf("key", 300);
  script.send(...setsOf(keys));
  script.settle({ skips: isGrowth });
  t.equal(script.disk.submitted.allocate, 1);
  t.ok(script.stats.tiered_pending_stash_cnt > 200);
  script.settle();
  t.equal(script.stats.tiered_entries, 300);
});

scripted("a file stops at its limit", GROWING, (t, script) => {
  script.inBatches(setsOf(keysOf("key", 1500)));
  t.equal(script.stats.tiered_capacity_bytes, file.maxBytes);
  t.ok(script.stats.evictions_flash_full > 0);
});

scripted("a file that cannot grow counts as full, until it can", GROWING, (t, script) => {
  script.send(...setsOf(keysOf("key", 300)));
  script.settle({ faultFor: (request) => (isGrowth(request) ? "ENOSPC" : undefined) });
  t.match(script.stats, { tiered_grow_errors: 1, tiered_capacity_bytes: file.sizeBytes });
  t.match(script.rig.logLines, [/cannot grow \(ENOSPC\)/]);
  t.same(script.fetch("key299"), ["key299"]);

  script.rest();
  const later = keysOf("later", 300);
  script.inBatches(setsOf(later));
  t.same(script.fetch(...later), later);
});

const geometry = { ...GEOMETRY, regionBytes: MIB };

// An item keeps its address in units of four bytes, so its fifth byte starts at 2^34.
for (const power of [31, 32, 34]) {
  const regions = 2 ** power / MIB;
  const files = [{ ...fileOf(geometry, regions + 8), unusedBytes: 2 ** power - MIB }];
  const settings = { ...FLASH_ONLY, geometry, files };
  scripted(`values on both sides of 2^${power} bytes into a file`, settings, (t, script) => {
    // As if the log had come this far.
    const { free } = script.tier.log.allocator.files[0];
    for (let region = 0; region < regions - 1; region++) {
      free.remove(region);
      free.push(region);
    }
    const offsets = [];
    script.disk.onSubmit = ({ offsetBytes }) => offsets.push(offsetBytes);
    const keys = keysOf("key", 10);
    script.store(...keys.map((key, at) => set(key, key, at % 2 === 0 ? 300 * KIB : 1000)));
    t.equal(offsets[0], FlashLayout.HEADER_BYTES + 2 ** power - MIB);
    t.ok(offsets.every((offset, at) => at === 0 || offset > offsets[at - 1]));
    t.ok(script.placeOf("key9").extent > 2 ** power);
    t.same(script.fetch(...keys), keys);
  });
}

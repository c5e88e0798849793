/** Which reads bring a value back into RAM. */
import { MIB, GEOMETRY, fileOf } from "../support/sim/config.mjs";
import { keysOf, scripted, set } from "../support/sim/script.mjs";

const VALUE_BYTES = 4000;
const SMALL_RAM = {
  memoryBytes: MIB,
  files: [fileOf(GEOMETRY, (16 * MIB) / GEOMETRY.regionBytes)],
};
const [FLOOD, SINGLES, OTHERS] = [keysOf("flood", 40), keysOf("single", 10), keysOf("other", 600)];

function load(script) {
  script.inBatches([...FLOOD, ...SINGLES, ...OTHERS].map((key) => set(key, key, VALUE_BYTES)));
}

const residentAmong = (script, keys) =>
  keys.filter((key) => script.placeOf(key).state !== "OFFLOADED").length;

scripted(
  "a flood of reads is uploaded while no warm value must make way",
  SMALL_RAM,
  (t, script) => {
    load(script);
    t.equal(residentAmong(script, FLOOD), 0);
    script.fetch(...FLOOD);
    t.equal(residentAmong(script, FLOOD), FLOOD.length);
  },
);

scripted("once warm values fill their share, a flood needs two reads", SMALL_RAM, (t, script) => {
  load(script);
  for (const key of OTHERS.slice(0, 300)) script.fetch(key);

  for (const key of SINGLES) script.fetch(key);
  t.equal(residentAmong(script, SINGLES), SINGLES.length, "a lone read is always uploaded");
  t.same(script.fetch(...FLOOD), FLOOD);
  t.equal(residentAmong(script, FLOOD), 4, "only the flood's last reads are");
  t.same(script.fetch(...FLOOD), FLOOD);
  t.ok(residentAmong(script, FLOOD) >= 30, "and then all whose tag no other key took");
});

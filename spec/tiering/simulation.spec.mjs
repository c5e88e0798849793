/** Fixed seeds of the simulator. A failure says how to replay it; `npm run simulate` tries more. */
import t from "tap";
import { Counter } from "../../dist/base/stats.js";
import { PLAIN_WRITES } from "../support/sim/config.mjs";
import { Simulation } from "../support/sim/simulation.mjs";

const SEEDS = 50;
const RARE_SEEDS = [
  [10735, "a store follows a fall of the memory in transit within one turn"],
  [12868, "flash fills up in the last turn before a rest"],
  [21125, "a failed file is due another try while the shard is idle"],
  [30345, "defragmentation reads faster than a deep queue of writes ends"],
];

/** The runs prove little unless, between them, they meet each of these. */
const MUST_HAPPEN = [
  "tiered_total_cancels",
  "tiered_total_uploads",
  "tiered_total_defrags",
  "tiered_throttled_us",
  "tiered_write_errors",
  "tiered_timeouts",
  "tiered_unanswered_fetches",
  "evictions_ram_full",
  "evictions_flash_full",
  "evictions_not_admitted",
  "evictions_write_budget",
  "evictions_write_wait",
  "lost_read_error",
  "lost_corrupt",
];

const seen = new Set();
let pauses = 0;
for (let seed = 1; seed <= SEEDS; seed++) {
  const simulation = new Simulation(seed);
  t.doesNotThrow(() => simulation.run(), `seed ${seed}`);
  pauses += simulation.pauses;
  for (const name of MUST_HAPPEN) if (simulation.rig.counters[Counter[name]] > 0) seen.add(name);
}
t.same(
  MUST_HAPPEN.filter((name) => !seen.has(name)),
  [],
  "the seeds reach every hard path",
);

t.ok(pauses > 0, "and the process is paused in some");

for (const [seed, rarity] of RARE_SEEDS) {
  t.doesNotThrow(
    () => new Simulation(seed, { settings: PLAIN_WRITES }).run(),
    `seed ${seed}, in which ${rarity}`,
  );
}

for (const [seed, coldTagBits] of [
  [3, 16],
  [210, 8],
]) {
  const simulation = new Simulation(seed, { coldTagBits });
  t.doesNotThrow(() => simulation.run(), `seed ${seed}, with tags of ${coldTagBits} bits`);
  t.ok(simulation.coldShares > simulation.operations / 2, "in which most keys are cold");
}

t.doesNotThrow(
  () => new Simulation(11153, { coldTagBits: 10 }).run(),
  "a seed in which rewritten regions come out as sparse as they were",
);

const [first, second] = [1, 1].map((seed) => {
  const simulation = new Simulation(seed);
  simulation.run();
  return [simulation.rig.clock.nowMs, ...simulation.rig.counters];
});
t.same(second, first, "a seed gives the same run each time");

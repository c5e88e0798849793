/** Fixed seeds of the whole-server simulator. `npm run simulate:server` tries more. */
import t from "tap";
import { Counter } from "../../dist/base/stats.js";
import { Simulation } from "../support/server-sim/simulation.mjs";

const SEEDS = [
  [2, "slow uploads do not hold smaller sets up"],
  [4, "neither a pause nor a send that outlasts a stall gets a moving client closed"],
  [27, "clients stall, and the disk is slow"],
  [42, "a reader that has caught up, and waits for memory, is not taken for stalled"],
  [66, "a crowd's guesses at its replies leave room for small requests"],
  [880, "a crowd of writers costs a nearly full cache no item"],
];

const seen = new Set();
for (const [seed, what] of SEEDS) {
  const simulation = new Simulation(seed);
  t.doesNotThrow(() => simulation.run(), `seed ${seed}: ${what}`);
  const { server, host, rules } = simulation;
  if (server.workers.some(({ stats }) => stats.counters[Counter.tiered_disk_reads] > 0))
    seen.add("flash");
  if (host.pauseCount > 0) seen.add("pause");
  if (rules.cutOffCount > 0) seen.add("stall");
  if (rules.longestWaitMs > 0) seen.add("timed wait");
}
t.same(
  [...seen].sort(),
  ["flash", "pause", "stall", "timed wait"],
  "the seeds reach each of these",
);

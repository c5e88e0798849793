/**
 * SEEDS=FROM-TO runs those seeds in place of the usual ones. COLD_SEEDS does the same for the runs
 * with most keys cold, in which every other seed has tags that often collide.
 */
import t from "tap";
import { SavingSimulation } from "./saving-simulation.mjs";

function* seedsIn(range) {
  const [from, to = from] = range.split("-").map(Number);
  for (let seed = from; seed <= to; seed++) yield seed;
}

t.setTimeout(0);

t.test("a snapshot equals the model at its moment, and a restart changes nothing", (t) => {
  const tally = {};
  // Few seeds evict while a snapshot runs, and 17 is one.
  const seeds = process.env.SEEDS ? seedsIn(process.env.SEEDS) : [1, 2, 3, 4, 5, 6, 17];
  for (const seed of seeds) new SavingSimulation(seed, tally).run();
  t.comment(JSON.stringify(tally));
  const during = ["commands", "splits", "flushes", "evictions", "defragmentations", "offloads"];
  for (const name of [
    "snapshots",
    "stubs",
    "failures",
    "restartedItems",
    "promotions",
    ...during,
  ]) {
    t.ok(tally[name] > 0, `the runs had ${name}`);
  }
  t.end();
});

t.test("and so it is with most keys cold", (t) => {
  const tally = {};
  for (const seed of seedsIn(process.env.COLD_SEEDS ?? "1-2")) {
    new SavingSimulation(seed, tally, { coldTagBits: seed % 2 === 0 ? 6 : 16 }).run();
  }
  t.comment(JSON.stringify(tally));
  for (const name of ["snapshots", "demotions", "reinstatements", "restartedColdKeys"]) {
    t.ok(tally[name] > 0, `the runs had ${name}`);
  }
  t.end();
});

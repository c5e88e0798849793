/** SEEDS=FROM-TO runs those seeds in place of the usual ones. */
import t from "tap";
import { SavingSimulation } from "./saving-simulation.mjs";

const [from, to] = (process.env.SEEDS ?? "1-6").split("-").map(Number);
t.setTimeout(0);

t.test("a snapshot equals the model at its moment, and a restart changes nothing", (t) => {
  const tally = {};
  for (let seed = from; seed <= (to ?? from); seed++) new SavingSimulation(seed, tally).run();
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

import t from "tap";
import { CrashSimulation } from "../../support/crash-sim/simulation.mjs";

const WANTED = [
  "wholeRecoveries",
  "staleItems",
  "checkpoints",
  "crashesInRecovery",
  "crashesInSnapshots",
];
t.setTimeout(0);

t.test("after a crash between any two steps, each item is the model's latest", async (t) => {
  const tally = {};
  const lacks = () => WANTED.filter((name) => !(tally[name] > 0));
  for (let seed = 1; seed <= 40 && (seed <= 3 || lacks().length > 0); seed++) {
    new CrashSimulation(seed, tally).run();
  }
  t.comment(JSON.stringify(tally));
  t.same(lacks(), [], "the runs had all of it");
});

t.doesNotThrow(
  () => new CrashSimulation(6006, {}).run(),
  "a seed in which many regions wait for a silent disk, and then are emptied",
);

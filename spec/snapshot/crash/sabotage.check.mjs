/** `npm run test:notes`: the simulator must notice when any one kind of crash note is left out. */
import t from "tap";
import { Note } from "../../../dist/snapshot/crash/note-format.js";
import { CrashSimulation } from "../../support/crash-sim/simulation.mjs";

const SEEDS_MAX = 1000;

const dropping = (kind) => (recorder) => {
  const { add } = recorder.notes;
  recorder.notes.add = (each, operand) => (each === kind ? undefined : add(each, operand));
};
const ignoring = (method) => (recorder) => (recorder[method] = () => false);

/** What is left out, how, and what the simulator must then say. */
const FAULTS = [
  ["a written record", dropping(Note.OWNED), /is not back/],
  ["a region", dropping(Note.REGION), /is not back/],
  ["a free", dropping(Note.FREED), /was gone|old value|two values/],
  [
    "a touch or an invalidation",
    ignoring("onAmended"),
    /token, flags, expiry|was gone|is not back/,
  ],
  ["a ceiling of tokens", ignoring("onCasMade"), /tokens would repeat/],
  ["a flush", ignoring("onFlushed"), /was gone|delayed flush/],
  ["a delayed flush", dropping(Note.FLUSH_AT), /delayed flush|was gone/],
];
t.setTimeout(0);

for (const [what, sabotage, symptom] of FAULTS) {
  t.test(`no note of ${what}`, async (t) => {
    const runAll = () => {
      for (let seed = 1; seed <= SEEDS_MAX; seed++) {
        new CrashSimulation(seed, {}, { sabotage }).run();
      }
    };
    t.comment(t.throws(runAll, symptom).message?.split("\n")[0].slice(0, 150));
  });
}

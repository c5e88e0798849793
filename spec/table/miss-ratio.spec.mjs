import t from "tap";
import { Lru, S3Fifo } from "./references.mjs";
import { Replay } from "./replay.mjs";
import { WORKLOADS } from "./workloads.mjs";

const ITEMS = 2000;
/** How many times the misses of the better reference are allowed. */
const TOLERANCE = 1.08;

for (const mixedSizes of [false, true]) {
  t.test(
    `with ${mixedSizes ? "mixed sizes" : "one size"}, no workload is a weakness`,
    async (t) => {
      const totals = { ours: 0, best: 0 };
      for (const name of Object.keys(WORKLOADS)) {
        const replay = new Replay(name, ITEMS, { mixedSizes });
        const ours = replay.ours();
        const best = Math.min(replay.reference(Lru), replay.reference(S3Fifo));
        t.ok(ours < TOLERANCE * best, `${name}: ${ours.toFixed(1)}% against ${best.toFixed(1)}%`);
        totals.ours += ours;
        totals.best += best;
      }
      t.ok(totals.ours < totals.best, "in all, it misses less than the better one for each");
    },
  );
}

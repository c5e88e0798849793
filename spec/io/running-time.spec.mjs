import t from "tap";
import { RunningTime, RunningTimeLimit } from "../../dist/io/running-time.js";

t.test("polled time counts in full, and a pause hardly at all", async (t) => {
  const clock = { nowMs: 5000 };
  const time = new RunningTime(clock);
  const elapsedOver = (...gapsMs) => {
    const startMs = time.nowMs;
    return gapsMs.map((gapMs) => ((clock.nowMs += gapMs), time.nowMs)).at(-1) - startMs;
  };
  t.equal(elapsedOver(...Array(12).fill(RunningTimeLimit.POLL_MS)), 3000);
  t.equal(elapsedOver(10, 60_000, 10), 20 + RunningTimeLimit.GAP_MAX_MS);
  clock.nowMs += 60_000;
  t.equal(elapsedOver(1, 0, 2), 3, "an idle sleep is not charged to what starts after it");
});

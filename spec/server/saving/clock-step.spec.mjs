import t from "tap";
import { clockStepSeconds } from "../../../dist/server/saving/clock-step.js";

const SAVED = { savedAtMs: 1_000_000, boot: { id: "one", monotonicMs: 5000 } };
const stepAt = (nowMs, id, monotonicMs, saved = SAVED) =>
  clockStepSeconds(saved, nowMs, { id, monotonicMs });

t.equal(stepAt(1_200_000, "one", 205_000), 0, "both clocks ran for 200 s");
t.equal(stepAt(1_150_000, "one", 205_000), 50, "a step that is shorter than the stop shows");
t.equal(stepAt(900_000, "one", 205_000), 300);
t.equal(stepAt(1_900_000, "one", 205_000), 0, "a step forward gives nothing a longer life");
t.equal(stepAt(900_000, "two", 205_000), 100, "after a reboot, only the calendar tells");
t.equal(stepAt(1_150_000, "two", 205_000), 0);
t.equal(stepAt(900_000, "one", 205_000, { savedAtMs: 1_000_000 }), 100, "as for a file of 0.1.0");

import tap from "tap";
import { Pacer } from "../../dist/snapshot/pacer.js";

tap.test("a job is busy for half of the time, whatever a step takes", async (t) => {
  for (const stepMs of [0.25, 3, 50]) {
    const pacer = new Pacer(0);
    let [nowMs, busyMs] = [0, 0];
    while (nowMs < 60_000) {
      const restMs = pacer.restMs(nowMs);
      pacer.setBusy(restMs === 0);
      if (restMs === 0) busyMs += stepMs;
      nowMs += restMs || stepMs;
    }
    t.equal(Math.round((100 * busyMs) / nowMs), 50, `steps of ${stepMs} ms`);
  }
});

tap.test("a long stall earns a short rest, and a long rest no credit", async (t) => {
  const pacer = new Pacer(0);
  pacer.setBusy(true);
  t.equal(pacer.restMs(10_000), 200);
  pacer.setBusy(false);
  t.equal(pacer.restMs(20_000), 0);
  pacer.setBusy(true);
  t.equal(pacer.restMs(20_020), 20);
});

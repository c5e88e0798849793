import { once } from "node:events";
import { closeSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import t from "tap";
import { SystemClock, clockOffsetMs } from "../../dist/io/clock.js";
import { createDoorbell, ringDoorbell } from "../../dist/io/doorbell.js";
import { PATIENCE_MS, until } from "../support/until.mjs";
import { usableKinds } from "./rig.mjs";

/** IORING_FEAT_NO_IOWAIT. */
const BEFORE_6_15 = { kind: "uring", ignoredFeatures: 1 << 17 };

async function startThread(t, engine, settings = {}) {
  const word = () => new Int32Array(new SharedArrayBuffer(4));
  const shared = { order: word(), seen: word(), turns: word(), threadId: word() };
  const doorbellFd = createDoorbell();
  const workerData = { ...engine, doorbellFd, shared, waitMs: Infinity, ...settings };
  const worker = new Worker(new URL("turning-thread.mjs", import.meta.url), { workerData });
  t.teardown(() => worker.terminate().then(() => closeSync(doorbellFd)));
  const turns = () => Atomics.load(shared.turns, 0);
  const order = (value) => {
    Atomics.store(shared.order, 0, value);
    ringDoorbell(doorbellFd);
  };
  await until(turns);
  return { worker, seen: shared.seen, turns, order, threadId: shared.threadId[0] };
}

const engines = Object.fromEntries(usableKinds(t).map((kind) => [kind, { kind }]));
if (engines.uring) {
  engines["uring before Linux 6.15"] = BEFORE_6_15;
  await t.test(
    "before Linux 6.15 an idle thread sleeps outside the ring, as that is iowait",
    async (t) => {
      const IO_URING_ENTER = 426;
      const { threadId } = await startThread(t, BEFORE_6_15);
      const read = (name) => readFileSync(`/proc/self/task/${threadId}/${name}`, "latin1");
      const calls = new Set();
      for (let samples = 0; samples < 20; samples++) {
        calls.add(await until(() => parseInt(read("syscall"))));
        await sleep(1);
      }
      t.notOk(calls.has(IO_URING_ENTER), `it slept in calls ${[...calls]}`);
    },
  );
}

for (const [kind, engine] of Object.entries(engines)) {
  await t.test(`${kind}: no ring of the doorbell is lost`, async (t) => {
    const { seen, order } = await startThread(t, engine);
    for (let value = 1; value <= 2000; value++) {
      order(value);
      while (Atomics.load(seen, 0) !== value) {
        if (Atomics.wait(seen, 0, value - 1, PATIENCE_MS) === "timed-out") throw new Error("lost");
      }
    }
    t.equal(seen[0], 2000);
  });

  await t.test(`${kind}: an idle loop stops turning, and can be terminated`, async (t) => {
    const { worker, turns } = await startThread(t, engine);
    await until(async () => {
      const before = turns();
      await sleep(200);
      return turns() === before;
    });
    t.equal(await worker.terminate(), 1);
  });

  await t.test(`${kind}: a turn comes when the wait is over, and no sooner`, async (t) => {
    const startMs = performance.now();
    const { turns } = await startThread(t, engine, { waitMs: 20 });
    await until(() => turns() >= 20);
    t.ok(performance.now() - startMs >= 100);
  });

  await t.test(`${kind}: an exception in a turn ends the thread`, async (t) => {
    const { worker, order } = await startThread(t, engine, { throwOn: 1 });
    order(1);
    t.match((await once(worker, "error"))[0].message, "a fault in a turn");
  });

  await t.test(`${kind}: a thread ends by itself once stopped`, async (t) => {
    const { worker, seen, order } = await startThread(t, engine, { stopOn: 1, waitMs: 0 });
    order(1);
    t.same(await once(worker, "exit"), [0]);
    t.equal(seen[0], -1);
  });
}

await t.test(
  "the clock is Unix time, finer than a millisecond, and moves only on a tick",
  async (t) => {
    const beforeMs = Date.now();
    const clock = new SystemClock(clockOffsetMs());
    const firstMs = clock.nowMs;
    t.ok(firstMs >= beforeMs && firstMs <= Date.now() + 1);
    await sleep(2);
    t.equal(clock.nowMs, firstMs);
    const steps = Array.from({ length: 100 }, () => {
      const lastMs = clock.nowMs;
      clock.tick();
      return clock.nowMs - lastMs;
    });
    t.ok(steps.every((stepMs) => stepMs >= 0));
    t.ok(steps.some((stepMs) => !Number.isInteger(stepMs)));
  },
);

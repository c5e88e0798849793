import t from "tap";
import { Counter } from "../../dist/base/stats.js";
import { ClosingLog } from "../../dist/connection/closing-log.js";
import { Holding } from "../../dist/connection/connection.js";
import { Patience, StallMonitor } from "../../dist/connection/stall-monitor.js";

/** One client under a monitor, in a ledger that is short unless the test says otherwise. */
function watch(holding, { isShort = true, isSharingFree = true } = {}) {
  const clock = { nowMs: 0 };
  const counters = new Float64Array(Counter.COUNT);
  const client = {
    holding,
    progress: 0,
    measureProgress: () => client.progress,
    close: (_, cause) => Object.assign(client, { cause, holding: Holding.NOTHING }),
  };
  const ledger = {
    isShort,
    isWantedByOthers: () => ledger.isShort,
    shares: { isCostingItems: false, isSharingFree },
  };
  const monitor = new StallMonitor(new Map([[1, client]]), ledger, clock, counters);
  const pass = (ms) => {
    for (const endMs = clock.nowMs + ms; clock.nowMs < endMs;) clock.nowMs += monitor.work();
  };
  return { clock, counters, client, ledger, pass };
}

for (const [holding, patienceMs, cause] of [
  [Holding.INPUT, Patience.SENDER_MS, /sent nothing more/],
  [Holding.REPLIES, Patience.READER_MS, /read none of its replies/],
]) {
  t.test(`${Holding[holding]}: only a client that has stopped is closed`, async (t) => {
    const { clock, counters, client, pass } = watch(holding);
    for (let round = 0; round < 10; round++) {
      pass(patienceMs - 1000);
      client.progress++;
    }
    clock.nowMs += 60_000;
    pass(500);
    clock.nowMs += 60_000;
    pass(500);
    t.equal(client.cause, undefined, "not one that moves, nor for a pause of the server's");
    pass(patienceMs);
    t.match(client.cause, cause);
    t.equal(counters[Counter.stall_kicks], 1);
  });
}

t.test("a stalled client is left alone until its memory is wanted", async (t) => {
  const { client, ledger, pass } = watch(Holding.REPLIES, { isShort: false });
  pass(600_000);
  t.equal(client.cause, undefined);
  ledger.isShort = true;
  pass(1);
  t.ok(client.cause);
});

t.test("sharing a large value is in nobody's way while that is free", async (t) => {
  const { client, ledger, pass } = watch(Holding.SHARED_VALUES);
  pass(60_000);
  t.equal(client.cause, undefined);
  ledger.shares.isSharingFree = false;
  pass(1);
  t.ok(client.cause);
});

t.test("a few closings are logged, and a crowd's are counted", async (t) => {
  const [clock, lines] = [{ nowMs: 0 }, []];
  const log = new ClosingLog(clock, (line) => lines.push(line));
  for (let port = 1; port <= 100; port++) log.add(`tcp:127.0.0.1:${port}`, "it stalled");
  clock.nowMs += log.work();
  t.equal(log.work(), Infinity);
  t.equal(lines[0], "Closed the client tcp:127.0.0.1:1: it stalled.");
  t.same(lines.slice(5), ["Closed 95 more clients within 10 s."]);
});

import t from "tap";
import { Phase } from "../../dist/connection/intake.js";
import { MemoryGate } from "../../dist/connection/memory-gate.js";
import { Random } from "../support/sim/random.mjs";

const MiB = 2 ** 20;

/** A gate before a budget that has `memory.freeBytes`, which each admitted value takes from. */
function createGate(freeBytes) {
  const memory = { freeBytes, lentBytes: 0, admitsLarge: (bytes) => bytes <= memory.freeBytes };
  const gate = new MemoryGate(memory, memory);
  const admitted = [];
  const waiterFor = (name, intake) => ({ intake, onAdmitted: () => admitted.push(name) });
  const value = (name, sizeBytes) =>
    waiterFor(name, {
      phase: Phase.AWAITING_MEMORY,
      largeValue: { sizeBytes },
      mayHoldValue: false,
      startGathering() {
        this.phase = Phase.GATHERING;
        this.mayHoldValue = true;
        memory.freeBytes -= sizeBytes;
      },
    });
  const line = (name, sizeBytes) =>
    waiterFor(name, { phase: Phase.COMMANDS, backlog: { sizeBytes } });
  const finish = ({ intake }) => {
    intake.mayHoldValue = false;
    memory.freeBytes += intake.largeValue.sizeBytes;
  };
  return { memory, gate, admitted, value, line, finish };
}

t.test("the oldest and the newest waiters are served in turn", async (t) => {
  const { memory, gate, admitted, value } = createGate(0);
  for (const name of "abcde") t.equal(gate.admitsValue(value(name, 2 * MiB)), false);
  memory.freeBytes = 7 * MiB;
  gate.admitWaiters();
  t.same(admitted, ["a", "e", "b"]);
  t.equal(gate.admitsValue(value("f", 20_000)), false, "a newcomer that fits joins the line");
});

t.test("a waiter that has ended takes no memory and holds nobody up", async (t) => {
  const { memory, gate, admitted, value } = createGate(0);
  const gone = value("gone", 100 * MiB);
  gate.admitsValue(gone);
  gate.admitsValue(value("next", 2 * MiB));
  gone.intake.phase = Phase.ENDED;
  memory.freeBytes = 2 * MiB;
  gate.admitWaiters();
  t.same(admitted, ["gone", "next"]);
  t.equal(memory.freeBytes, 0);
  t.equal(gate.hasWaiters, false);
});

t.test("with no memory, values of up to 1 MiB still arrive one at a time", async (t) => {
  const { gate, admitted, value, finish } = createGate(0);
  const first = value("first", MiB);
  t.equal(gate.admitsValue(first), true);
  t.equal(gate.admitsValue(value("second", MiB)), false);
  gate.admitWaiters();
  t.same(admitted, []);
  finish(first);
  gate.admitWaiters();
  t.same(admitted, ["second"]);
});

t.test("with full buffers, one long line grows and short ones are never held", async (t) => {
  const { memory, gate, admitted, line } = createGate(0);
  const [first, second] = [line("first", MiB), line("second", MiB)];
  t.ok(gate.admitsInput(first) && gate.admitsInput(second), "any number, while there is plenty");
  memory.lentBytes = 8 * MiB;
  t.equal(gate.admitsInput(second), false);
  t.equal(gate.admitsInput(first), true);
  t.equal(gate.admitsInput(line("short", 20_000)), true);
  first.intake.backlog.sizeBytes = 0;
  gate.admitWaiters();
  t.same(admitted, ["second"]);
});

for (const seed of [1, 2, 3]) {
  t.test(`every value is admitted once, at most 1 MiB over budget, seed ${seed}`, async (t) => {
    const random = new Random(seed);
    const { memory, gate, admitted, value, finish } = createGate(8 * MiB);
    const waiters = [];
    const arriving = [];
    let [finished, waits, leastFreeBytes] = [0, 0, Infinity];
    for (let step = 0; step < 20_000 && finished < 1000; step++) {
      if (waiters.length < 1000 && random.chance(0.5)) {
        const waiter = value(waiters.length, random.scaled(16_001, 8 * MiB));
        waiters.push(waiter);
        if (gate.admitsValue(waiter)) arriving.push(waiter);
        else waits++;
      } else if (arriving.length > 0) {
        finish(arriving.splice(random.below(arriving.length), 1)[0]);
        finished++;
      }
      gate.admitWaiters();
      arriving.push(...admitted.splice(0).map((index) => waiters[index]));
      leastFreeBytes = Math.min(leastFreeBytes, memory.freeBytes);
    }
    t.ok(waits > 0, `${waits} had to wait`);
    t.equal(finished, 1000);
    t.equal(memory.freeBytes, 8 * MiB);
    t.ok(leastFreeBytes >= -MiB, `${leastFreeBytes} B were free at the least`);
  });
}

/** `npm run simulate`: runs one seed after another, until a limit is reached or one fails. */
import { randomInt } from "node:crypto";
import { Command } from "commander";
import { wholeNumber } from "./whole-number.mjs";
import { Counter } from "../../../dist/base/stats.js";
import { addReaders } from "./readers.mjs";
import { CrashSimulation } from "../crash-sim/simulation.mjs";
import { Simulation } from "./simulation.mjs";

const PROGRESS_EVERY_MS = 10_000;

const options = new Command("npm run simulate --")
  .description("Runs the real shard over a fake disk and clock, and checks every reply.")
  .option("--seed <n>", "replay this one seed, and show its settings and counters", wholeNumber)
  .option("--from <n>", "the first seed (default: a random one)", wholeNumber)
  .option("--seconds <n>", "stop after this long (default: 60, without --operations)", wholeNumber)
  .option("--operations <n>", "stop after this many operations", wholeNumber)
  .option("--crashes", "also save, restart, crash and recover, which is slow")
  .option(
    "--cold <tag bits>",
    "keep most keys cold; under 16 bits, tags collide often",
    wholeNumber,
  )
  .option("--readers", "have other threads read the table meanwhile, which is slow")
  .parse()
  .opts();

/** What has happened in the runs with crashes. */
const tally = {};

function prepare(seed) {
  const settings = { coldTagBits: options.cold };
  const simulation = options.crashes
    ? new CrashSimulation(seed, tally, settings)
    : new Simulation(seed, settings);
  if (options.readers) addReaders(simulation);
  return simulation;
}

function replay(seed) {
  const simulation = prepare(seed);
  console.log(simulation.config);
  try {
    simulation.run();
    console.log(`seed ${seed} passed: ${simulation.operations} operations`);
  } finally {
    const counters = [...simulation.rig.counters.entries()].filter(([, count]) => count !== 0);
    console.log(Object.fromEntries(counters.map(([index, count]) => [Counter[index], count])));
  }
}

function explore({ from = randomInt(2 ** 30), operations = Infinity, seconds }) {
  const limitMs = 1000 * (seconds ?? (operations === Infinity ? 60 : Infinity));
  let total = 0;
  let coldShares = 0;
  let reportAtMs = PROGRESS_EVERY_MS;
  for (let seed = from; ; seed++) {
    const simulation = prepare(seed);
    simulation.run();
    total += simulation.operations;
    coldShares += simulation.coldShares;
    const elapsedMs = performance.now();
    const isDone = total >= operations || elapsedMs >= limitMs;
    if (isDone || elapsedMs >= reportAtMs) {
      const time = `${(elapsedMs / 1000).toFixed(0)} s`;
      const cold = `${((100 * coldShares) / total).toFixed(0)}% of keys cold`;
      console.log(`seeds ${from} to ${seed} passed: ${total} operations in ${time}, ${cold}`);
      reportAtMs = elapsedMs + PROGRESS_EVERY_MS;
    }
    if (isDone) return options.crashes ? console.log(tally) : undefined;
  }
}

try {
  if (options.seed === undefined) explore(options);
  else replay(options.seed);
} catch (error) {
  console.error(`${error.cause?.stack ?? error.stack}\n\n${error.message}`);
  process.exitCode = 1;
}

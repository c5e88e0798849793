/** `npm run simulate:server`: runs one seed after another, until a limit is reached or one fails. */
import { randomInt } from "node:crypto";
import { Command } from "commander";
import { wholeNumber } from "../sim/whole-number.mjs";
import { Simulation } from "./simulation.mjs";

const PROGRESS_EVERY_MS = 10_000;

const options = new Command("npm run simulate:server --")
  .description("Runs real workers over a fake network, disk and clock, with crowds of clients.")
  .option("--seed <n>", "replay this one seed, and show its scenario and events", wholeNumber)
  .option("--from <n>", "the first seed (default: a random one)", wholeNumber)
  .option("--to <n>", "the last seed", wholeNumber)
  .option("--operations <n>", "stop after this many operations", wholeNumber)
  .option("--seconds <n>", "stop after this long (default: 60, with no other limit)", wholeNumber)
  .option("--cold", "store so many keys that most are cold")
  .option("--keep-going", "give each failure one line, and go on")
  .parse()
  .opts();

const simulationOf = (seed) => new Simulation(seed, { isCold: options.cold });

function replay(seed) {
  const simulation = simulationOf(seed);
  simulation.run();
  const { scenario, trace, operations, rules } = simulation;
  console.log(scenario);
  console.log(trace.lines.join("\n"));
  console.log(
    `seed ${seed} passed: ${operations} operations, ${rules.lossCount} evictions, ` +
      `${rules.cutOffCount} stalled clients closed, ` +
      `a timed client waited ${rules.longestWaitMs.toFixed(1)} ms at most`,
  );
}

function explore({ from = randomInt(2 ** 30), to = Infinity, operations = Infinity, ...options }) {
  const limitMs = 1000 * (options.seconds ?? (Math.min(to, operations) < Infinity ? Infinity : 60));
  let total = 0;
  let failures = 0;
  let reportAtMs = PROGRESS_EVERY_MS;
  for (let seed = from; ; seed++) {
    const simulation = simulationOf(seed);
    try {
      simulation.run();
    } catch (error) {
      if (!options.keepGoing) throw error;
      console.error(`seed ${seed} failed: ${error.cause.message}`);
      failures++;
      process.exitCode = 1;
    }
    total += simulation.operations;
    const elapsedMs = performance.now();
    const isDone = seed >= to || total >= operations || elapsedMs >= limitMs;
    if (isDone || elapsedMs >= reportAtMs) {
      const { user, system } = process.cpuUsage();
      const verdict = failures === 0 ? "passed" : `had ${failures} failures`;
      const time = `${(elapsedMs / 1000).toFixed(0)} s (${((user + system) / 1e6).toFixed(0)} s of CPU)`;
      console.log(`seeds ${from} to ${seed} ${verdict}: ${total} operations in ${time}`);
      reportAtMs = elapsedMs + PROGRESS_EVERY_MS;
    }
    if (isDone) return;
  }
}

try {
  if (options.seed === undefined) explore(options);
  else replay(options.seed);
} catch (error) {
  console.error(`${error.cause?.stack ?? error.stack}\n\n${error.message}`);
  process.exitCode = 1;
}

/** `npm run bench`: compares dashcached with memcached, Extstore and Pogocache. */

import { Argument, Option, type Command } from "commander";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { lineUps, type Commands } from "./harness/contenders";
import { buildGenerator } from "./harness/generator";
import { BENCHMARKS_DIR, PROJECT_DIR } from "./harness/paths";
import { GENERATOR_CORE, machineTime, percentSince, SERVER_CORE } from "./harness/proc";
import { commandOption, createProgram, fail, parseAmount, parseCount } from "./harness/program";
import { runMain, type CommonOptions } from "./harness/program";
import { log } from "./harness/progress";
import { isInstalled } from "./harness/resources";
import { renderSheet } from "./report/markdown";
import { describeConditions, readResults, RESULTS_FILE } from "./report/results";
import { publishResults, saveResults, tidy } from "./report/save";
import { flash, flashInContainer, small } from "./scenarios/flash";
import { misses } from "./scenarios/misses";
import { overload } from "./scenarios/overload";
import { large, ram, ramInContainer, reconnects, threads, tls } from "./scenarios/ram";
import { restart, snapshot } from "./scenarios/saving";
import type { Scenario, Settings } from "./scenarios/scenario";
import { wear } from "./scenarios/wear";

const SCENARIOS: Record<string, Scenario> = {
  threads,
  ram,
  large,
  reconnects,
  tls,
  containers: async (settings) => [
    await ramInContainer(settings),
    await flashInContainer(settings),
  ],
  flash,
  small,
  overload,
  wear,
  misses,
  restart,
  snapshot,
};
const NAMES = Object.keys(SCENARIOS);
const RESULTS_DIR = join(BENCHMARKS_DIR, "results");
const QUICK = { rounds: 2, seconds: 0.05, scale: 0.05 };
const IDLE_MAX_PERCENT = 10;

interface Options extends CommonOptions, Commands, Omit<Settings, "lineUps"> {
  quick?: boolean;
  updateDocs?: boolean;
}

function defineProgram(): Command {
  const quick = new Option("--quick", "only see that it works: tiny sizes, results kept apart");
  const updateDocs = "run nothing: put the saved results into the README and docs/benchmarks.md";
  return createProgram("bench", "Measures dashcached beside memcached, Extstore and Pogocache.")
    .addArgument(new Argument("[scenario...]", "all, if none is named").choices(NAMES))
    .addOption(commandOption("--memcached", ["memcached"], "memcached"))
    .addOption(commandOption("--pogocache"))
    .option("--rounds <n>", "turns of each server at each load", parseCount, 9)
    .option("--seconds <n>", "length of a turn", parseAmount, 0.3)
    .option("--scale <n>", "multiplies data and memory", parseAmount, 1)
    .addOption(quick.implies(QUICK).conflicts("updateDocs"))
    .option("--update-docs", updateDocs);
}

async function checkMachine({ memcached, pogocache }: Options): Promise<void> {
  for (const [flag, command] of Object.entries({ memcached, pogocache })) {
    if (command && !isInstalled(command[0])) {
      throw new Error(`Cannot run ${command[0]}. Install it, or name it with --${flag}.`);
    }
  }
  if (!pogocache) log("Pogocache is left out. Name it with --pogocache.");
  if (SERVER_CORE === GENERATOR_CORE) log("Only one core is free: server and load will share it.");
  const start = machineTime();
  await sleep(500);
  const busyPercent = Math.round(percentSince(start, "busy"));
  if (busyPercent > IDLE_MAX_PERCENT) log(`The machine is ${busyPercent}% busy: trust no timing.`);
}

/** Each scenario is saved as it ends, and one that fails does not stop the rest. */
async function run(names: string[], options: Options): Promise<void> {
  buildGenerator();
  await checkMachine(options);
  const settings = { ...options, lineUps: lineUps(options) };
  const turns = `${options.rounds} rounds of ${options.seconds} s`;
  const conditions = `${describeConditions(options)}; ${turns}`;
  const folder = options.quick ? join(RESULTS_DIR, "quick") : RESULTS_DIR;
  const failed: string[] = [];
  for (const name of names) {
    log(`== ${name}`);
    try {
      const start = machineTime();
      const sheets = await SCENARIOS[name](settings);
      const result = { conditions, stolenPercent: percentSince(start, "stolen"), sheets };
      console.log(`\n${await tidy(sheets.map(renderSheet).join("\n\n"))}`);
      await saveResults(folder, { [name]: result }, NAMES);
    } catch (error) {
      failed.push(name);
      fail(`${name}: ${(error as Error).message}`);
    }
  }
  log(`The results are in ${folder}.${failed.length > 0 ? ` Failed: ${failed.join(", ")}.` : ""}`);
}

async function updateDocs(): Promise<void> {
  const results = readResults(join(RESULTS_DIR, RESULTS_FILE));
  const names = Object.keys(results);
  if (names.length === 0) throw new Error(`${RESULTS_DIR} has no results. Run some first.`);
  await publishResults(PROJECT_DIR, results, NAMES);
  log(`Updated the README and docs/benchmarks.md: ${names.join(", ")}`);
}

runMain(async () => {
  const program = defineProgram().parse();
  const options = program.opts<Options>();
  if (!options.updateDocs) return run(program.args.length > 0 ? program.args : NAMES, options);
  if (program.args.length > 0) throw new Error("--update-docs runs nothing. Run scenarios first.");
  await updateDocs();
});

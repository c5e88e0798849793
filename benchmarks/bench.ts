/** `npm run bench`: compares dashcached with memcached and Extstore. */

import { Argument, InvalidArgumentError, Option, type Command } from "commander";
import { join, resolve } from "node:path";
import type { Address } from "./harness/client";
import { allContenders } from "./harness/contenders";
import { buildGenerator } from "./harness/generator";
import { BENCHMARKS_DIR, PROJECT_DIR } from "./harness/paths";
import { GENERATOR_CORE, SERVER_CORE } from "./harness/proc";
import { commandOption, createProgram, fail, parseAmount, parseCount } from "./harness/program";
import { runMain, type CommonOptions } from "./harness/program";
import { log } from "./harness/progress";
import { isInstalled } from "./harness/resources";
import { renderTable } from "./report/markdown";
import { describeConditions, readResults, RESULTS_FILE } from "./report/results";
import { publishResults, saveResults } from "./report/save";
import { density } from "./workloads/density";
import { disk } from "./workloads/disk";
import { flash } from "./workloads/flash";
import { misses } from "./workloads/misses";
import { overload } from "./workloads/overload";
import { ram, threads } from "./workloads/ram";
import { restart } from "./workloads/restart";
import type { Settings, Workload } from "./workloads/settings";
import { snapshot } from "./workloads/snapshot";

const WORKLOADS: Record<string, Workload> = {
  ram,
  threads,
  flash,
  disk,
  overload,
  density,
  misses,
  restart,
  snapshot,
};
const NAMES = Object.keys(WORKLOADS);
/** The others have to start and stop the server. */
const FOR_ANY_SERVER = ["ram", "flash"];
const WITHOUT_PEER = ["disk", "restart", "snapshot"];

interface Options extends CommonOptions, Omit<Settings, "contenders"> {
  memcached: string[];
  output?: string;
  updateDocs?: boolean;
}

function parseAddress(text: string): Address {
  const match = /^(?:\[(.+)\]|([^:]+)):(\d+)$/.exec(text);
  if (!match) throw new InvalidArgumentError("Give HOST:PORT, such as 127.0.0.1:11211.");
  return { host: match[1] ?? match[2], port: Number(match[3]) };
}

function parseCounts(text: string): number[] {
  return [...new Set(text.split(",").map(parseCount))];
}

function defineProgram(): Command {
  const sized = (flags: string, description: string, fallback: string, list = false) => {
    const parse: (text: string) => number | number[] = list ? parseCounts : parseCount;
    return new Option(flags, description).argParser(parse).default(parse(fallback), fallback);
  };
  const server = new Option("--server <host:port>", "load this server instead of starting any");
  const updateDocs = "run nothing: put the saved results into docs/benchmarks.md";
  return createProgram("bench", "Measures dashcached beside memcached and Extstore.")
    .addArgument(new Argument("[workload...]", "all, if none is named").choices(NAMES))
    .addOption(commandOption("--memcached", ["memcached"], "memcached"))
    .addOption(server.argParser(parseAddress).conflicts("updateDocs"))
    .option("--output <folder>", "where results are merged (default: benchmarks/results)")
    .option("--update-docs", updateDocs)
    .option("--seconds <n>", "length of a timed run", parseAmount, 1)
    .option("--repeats <n>", "timed runs to take the median of", parseCount, 3)
    .addOption(sized("--ram-keys <n>", "keys for ram and threads", "1M"))
    .addOption(sized("--ram-value-bytes <n>", "their value size", "100"))
    .addOption(sized("--flash-keys <n,...>", "keys for each round of flash", "270k,540k", true))
    .addOption(sized("--flash-value-bytes <n>", "value size: flash, restart, snapshot", "4000"))
    .addOption(sized("--flash-memory <MiB>", "-m for flash, overload and snapshot", "256"))
    .addOption(sized("--overload-bytes <n>", "data written by overload", "1.5G"))
    .addOption(sized("--density-memory <MiB>", "-m for density; its data follows", "128"))
    .addOption(sized("--misses-memory <MiB>", "-m for misses; its data follows", "64"))
    .addOption(sized("--restart-keys <n>", "keys for restart", "2M"))
    .addOption(sized("--snapshot-bytes <n,...>", "data for each snapshot", "400M,4G", true));
}

function chooseWorkloads(named: string[], { server, memcached }: Options): string[] {
  const possible = server ? FOR_ANY_SERVER : NAMES;
  if (named.some((name) => !possible.includes(name))) {
    throw new Error(`With --server, only ${possible.join(" and ")} can run.`);
  }
  const chosen = named.length > 0 ? named : possible;
  const needsPeer = !server && chosen.some((name) => !WITHOUT_PEER.includes(name));
  if (needsPeer && !isInstalled(memcached[0])) {
    throw new Error(`Cannot run ${memcached[0]}. Install it, or name it with --memcached.`);
  }
  return chosen;
}

async function run(names: string[], options: Options, output: string): Promise<void> {
  const settings = { ...options, contenders: allContenders(options.dashcached, options.memcached) };
  const conditions = describeConditions(options.memcached);
  buildGenerator();
  if (SERVER_CORE === GENERATOR_CORE) log("Only one core is free: server and load will share it.");
  for (const name of names) {
    log(`== ${name}`);
    try {
      const tables = await WORKLOADS[name](settings);
      for (const table of tables) console.log(`\n${table.title}\n\n${renderTable(table)}\n`);
      if (tables.length > 0) saveResults(output, { [name]: { conditions, tables } }, NAMES);
    } catch (error) {
      fail(`${name}: ${(error as Error).message}`);
    }
  }
  log(`${process.exitCode ? "Some workloads failed. Other results" : "Results"} are in ${output}`);
}

function updateDocs(output: string): void {
  const results = readResults(join(output, RESULTS_FILE));
  if (Object.keys(results).length === 0)
    throw new Error(`${output} has no results. Run some first.`);
  publishResults(join(PROJECT_DIR, "docs", "benchmarks.md"), results, NAMES);
  log(`Updated docs/benchmarks.md: ${Object.keys(results).join(", ")}`);
}

runMain(async () => {
  const program = defineProgram().parse();
  const options = program.opts<Options>();
  // Another server's figures are kept apart, so that they cannot be published as ours.
  const usualOutput = join(BENCHMARKS_DIR, "results", options.server ? "server" : "");
  const output = resolve(options.output ?? usualOutput);
  if (!options.updateDocs) return run(chooseWorkloads(program.args, options), options, output);
  if (program.args.length > 0) throw new Error("--update-docs runs nothing. Run workloads first.");
  updateDocs(output);
});

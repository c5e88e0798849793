/** What the three commands have in common. */

import { Command, InvalidArgumentError, Option } from "commander";
import { constants } from "node:os";
import { join, resolve } from "node:path";
import { BUILD_DIR, PROJECT_DIR } from "./paths";
import { log } from "./progress";
import { releaseResources } from "./resources";

export interface CommonOptions {
  dir: string;
  dashcached: string[];
}

const MULTIPLIERS: Record<string, number> = { "": 1, k: 1e3, m: 1e6, g: 1e9 };

/** A positive number, such as `1.5`, `500k` or `40M`. */
export function parseAmount(text: string): number {
  const match = /^(\d+(?:\.\d+)?)([kmg]?)$/.exec(text.toLowerCase());
  const amount = match ? Number(match[1]) * MULTIPLIERS[match[2]] : 0;
  if (amount <= 0) throw new InvalidArgumentError("Give a positive number, such as 3 or 40M.");
  return amount;
}

export function parseCount(text: string): number {
  return Math.max(1, Math.round(parseAmount(text)));
}

export function commandOption(flag: string, command?: string[], shown?: string): Option {
  return new Option(`${flag} <command>`, "the command that starts it, split at spaces")
    .argParser((text) => text.trim().split(/\s+/))
    .default(command, shown);
}

export function createProgram(name: string, description: string): Command {
  const ours = [process.execPath, join(PROJECT_DIR, "bin", "dashcached.js")];
  return new Command(`npm run ${name} --`)
    .description(description)
    .addOption(
      new Option("--dir <folder>", "where flash files go: a folder on the disk to be measured")
        .argParser((text) => resolve(text))
        .default(BUILD_DIR, "benchmarks/build"),
    )
    .addOption(commandOption("--dashcached", ours, "node bin/dashcached.js"));
}

/** Reports a failure, and lets the run go on to end with a status of 1. */
export function fail(message: string): void {
  log(`FAILED: ${message.trim()}`);
  process.exitCode = 1;
}

export function runMain(main: () => Promise<void>): void {
  process.on("exit", releaseResources);
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  }
  main()
    .catch((error: Error) => fail(error.message))
    .finally(releaseResources);
}

import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { cpus, machine, release, totalmem } from "node:os";
import type { Commands } from "../harness/contenders";
import { PROJECT_DIR } from "../harness/paths";
import { allowedCores } from "../harness/proc";
import type { SavedSheet } from "./sheet";

export interface ScenarioResult {
  /** When, on what and with which versions. */
  conditions: string;
  /** Of all cores' time, by the hypervisor. */
  stolenPercent: number;
  sheets: SavedSheet[];
}

/** By scenario. A new run of one replaces its entry and leaves the others. */
export type Results = Record<string, ScenarioResult>;

export const sheetsOf = (results: Results) =>
  Object.values(results).flatMap(({ sheets }) => sheets);

export const RESULTS_FILE = "results.json";

export function readResults(path: string): Results {
  if (!existsSync(path)) return {};
  try {
    return JSON.parse(readFileSync(path, "utf8")) as Results;
  } catch (cause) {
    throw new Error(`Cannot read ${path}: ${(cause as Error).message}`, { cause });
  }
}

function outputOf([program, ...args]: string[]): string {
  const { status, stdout } = spawnSync(program, args, { cwd: PROJECT_DIR, encoding: "utf8" });
  return status === 0 ? stdout.trim() : "";
}

export function describeConditions({ memcached, pogocache }: Commands): string {
  const commit = outputOf(["git", "rev-parse", "--short", "HEAD"]);
  const versions = [
    `Linux ${/^[\d.]+/.exec(release())?.[0]}`,
    `Node ${process.versions.node}`,
    commit && `dashcached at ${commit}`,
    ...[memcached, pogocache].map((peer) => peer && outputOf([...peer, "--version"])),
  ];
  const cores = `${allowedCores().length} cores of ${cpus()[0].model} (${machine()})`;
  const hardware = `${cores}, ${Math.round(totalmem() / 2 ** 30)} GiB of RAM`;
  const date = new Date().toISOString().slice(0, 10);
  return `${date}, on ${hardware}; ${versions.filter(Boolean).join(", ")}`;
}

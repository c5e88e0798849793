/** Builds and runs the load generator in ../generator. */

import { spawnSync } from "node:child_process";
import { readdirSync, renameSync, statSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Address } from "./client";
import { BENCHMARKS_DIR, BUILD_DIR } from "./paths";
import { GENERATOR_CORE } from "./proc";
import { launch } from "./resources";

/** Keys numbered from `firstKey`. Their names are 20 bytes long. */
export interface Dataset {
  keys: number;
  firstKey?: number;
  valueBytes: number;
  /** Makes sizes vary, from `valueBytes` up to this. Most are small. */
  maxValueBytes?: number;
  /**
   * A file that tracks each key's version between runs. With it every set writes new bytes and
   * only the latest pass; without it a key always has the same value.
   */
  ledger?: string;
}

/** A run ends at `seconds`, at `requests`, after one sequential pass, or when it is stopped. */
export interface Load extends Dataset {
  pattern: "sequential" | "uniform" | "zipf";
  zipfExponent?: number;
  seconds?: number;
  requests?: number;
  /** Up to 9,999. */
  seed?: number;
  connections?: number;
  /** Requests that a connection sends at once. It sends more when all are answered. */
  depth?: number;
  /** Requests per second. Unset, as many as the server answers. */
  rate?: number;
  /** Shares of the requests; the rest are gets. All but the first need a `ledger`. */
  setPercent?: number;
  expiringPercent?: number;
  appendPercent?: number;
  deletePercent?: number;
  /** Joins neighbouring gets into one command. */
  multiget?: boolean;
  /** Sets each key that misses, as a look-aside client does. */
  refill?: boolean;
  /** Of every `scanEvery` requests, the first `scanKeys` are for keys that never recur. */
  scanKeys?: number;
  scanEvery?: number;
}

export interface Tally {
  seconds: number;
  generatorCpuSeconds: number;
  requests: number;
  hits: number;
  misses: number;
  stored: number;
  storedBytes: number;
  /** SERVER_ERROR replies. */
  errors: number;
  p50Us: number;
  p99Us: number;
}

export interface RunningLoad {
  /** Rejects on a wrong reply. */
  finished: Promise<Tally>;
  /** Sends no more, and waits for what is in flight. */
  stop(): void;
}

const SOURCE_DIR = join(BENCHMARKS_DIR, "generator");
const PROGRAM = join(BUILD_DIR, "generator");

export function buildGenerator(): void {
  const modifiedMs = (path: string) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const sources = readdirSync(SOURCE_DIR).map((name) => join(SOURCE_DIR, name));
  if (sources.every((source) => modifiedMs(source) < modifiedMs(PROGRAM))) return;
  const compiler = process.env.CXX ?? "c++";
  const draft = `${PROGRAM}.${process.pid}`;
  const args = ["-std=c++17", "-O2", "-Wall", "-Wextra", join(SOURCE_DIR, "main.cc"), "-o", draft];
  if (spawnSync(compiler, args, { stdio: "inherit" }).status !== 0) {
    throw new Error(
      `Cannot build the load generator: it needs ${compiler} and Linux 6.1's headers.`,
    );
  }
  renameSync(draft, PROGRAM);
}

function toArguments(settings: Address & Load): string[] {
  return Object.entries(settings).flatMap(([name, value]: [string, unknown]) => {
    if (value === undefined) return [];
    const flag = `--${name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}`;
    return [flag, typeof value === "string" ? value : String(Number(value))];
  });
}

/** `onProgress` is first called when every connection is open and the load begins. */
export function startLoad(
  address: Address,
  load: Load,
  onProgress?: (tally: Tally) => void,
): RunningLoad {
  const child = launch([PROGRAM, ...toArguments({ ...address, ...load })], GENERATOR_CORE);
  let latest: Tally;
  createInterface({ input: child.process.stdout }).on("line", (line) => {
    latest = JSON.parse(line) as Tally;
    onProgress?.(latest);
  });
  return {
    finished: child.ended.then(({ status, stderr }) => {
      if (status !== 0) throw new Error(stderr || `The load generator ended with ${status}.`);
      return latest;
    }),
    stop: () => child.process.kill("SIGTERM"),
  };
}

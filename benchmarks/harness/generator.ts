/** Builds and runs the load generator in ../generator. */

import { readdirSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { compile } from "./compile";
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
  /** Comes before `seconds`, and is not counted. */
  leadSeconds?: number;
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
  /** Opens a connection for each batch. */
  reconnect?: boolean;
}

/** Where a load goes, on loopback. */
export interface Destination {
  port: number;
  tls?: boolean;
  /** Whose CPU time to report. */
  serverPid?: number;
}

export interface Tally {
  seconds: number;
  generatorCpuSeconds: number;
  serverCpuSeconds: number;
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
  const sources = readdirSync(SOURCE_DIR).map((name) => join(SOURCE_DIR, name));
  const words = ["-std=c++17", "-O2", "-Wall", "-Wextra", join(SOURCE_DIR, "main.cc")];
  compile(PROGRAM, sources, [process.env.CXX ?? "c++", ...words, "-lssl", "-lcrypto"]);
}

function toArguments(settings: Destination & Load): string[] {
  return Object.entries(settings).flatMap(([name, value]: [string, unknown]) => {
    if (value === undefined) return [];
    const flag = `--${name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}`;
    return [flag, typeof value === "string" ? value : String(Number(value))];
  });
}

/** `onProgress` is first called when every connection is open and the load begins. */
export function startLoad(
  destination: Destination,
  load: Load,
  onProgress?: (tally: Tally) => void,
): RunningLoad {
  const child = launch([PROGRAM, ...toArguments({ ...destination, ...load })], GENERATOR_CORE);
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

/** Processes and folders that must not outlive the run, however it ends. */

import { spawn, spawnSync, type ChildProcessWithoutNullStreams } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { formatBytes } from "./units";

const TMPFS_MAGIC = 0x01021994;
const KEPT_ERROR_CHARACTERS = 4000;

const children = new Set<ChildProcessWithoutNullStreams>();
const folders = new Set<string>();

export function releaseResources(): void {
  for (const child of children) child.kill("SIGKILL");
  for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
}

export interface Child {
  process: ChildProcessWithoutNullStreams;
  /** The exit status or signal, and the end of what it wrote to stderr. */
  ended: Promise<{ status: number | string; stderr: string }>;
}

/** Without a `core`, the process may run anywhere. */
export function launch(command: string[], core?: number): Child {
  const [program, ...args] =
    core === undefined ? command : ["taskset", "-c", `${core}`, ...command];
  const child = spawn(program, args);
  children.add(child);
  let stderr = "";
  child.stderr.setEncoding("utf8").on("data", (text: string) => {
    stderr = (stderr + text).slice(-KEPT_ERROR_CHARACTERS);
  });
  child.on("error", (error) => (stderr += error.message));
  const ended: Child["ended"] = new Promise((resolve) => {
    child.on("close", (code, signal) => {
      children.delete(child);
      resolve({ status: signal ?? Number(code), stderr: stderr.trim() });
    });
  });
  return { process: child, ended };
}

export function isInstalled(program: string): boolean {
  return spawnSync(program, ["--version"], { stdio: "ignore" }).error === undefined;
}

/** Lends a new folder in `parent`, on a disk with room for `neededBytes`. */
export async function withFolder<T>(
  parent: string,
  neededBytes: number,
  use: (folder: string) => Promise<T>,
): Promise<T> {
  mkdirSync(parent, { recursive: true });
  const { type, bavail, bsize } = statfsSync(parent);
  const cure = "Name another folder with --dir.";
  if (type === TMPFS_MAGIC) throw new Error(`${parent} is in RAM, not on a disk. ${cure}`);
  if (bavail * bsize < neededBytes) {
    const free = formatBytes(bavail * bsize);
    throw new Error(
      `${parent} has ${free} free, and ${formatBytes(neededBytes)} is needed. ${cure}`,
    );
  }
  const folder = mkdtempSync(join(parent, "dashcached-bench-"));
  folders.add(folder);
  try {
    return await use(folder);
  } finally {
    rmSync(folder, { recursive: true });
    folders.delete(folder);
  }
}

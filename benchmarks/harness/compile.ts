import { spawnSync } from "node:child_process";
import { renameSync, statSync } from "node:fs";

/** Runs a compiler's `command`, unless `program` is newer than all its `sources`. */
export function compile(program: string, sources: string[], command: string[]): void {
  const modifiedMs = (path: string) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (sources.every((source) => modifiedMs(source) < modifiedMs(program))) return;
  const draft = `${program}.${process.pid}`;
  // Through the shell, since CC and CXX may hold several words.
  const script = `${command[0]} "$@"`;
  const args = ["-c", script, "sh", ...command.slice(1), "-o", draft];
  if (spawnSync("sh", args, { stdio: "inherit" }).status !== 0) {
    const needs = `${command[0]}, and the headers of OpenSSL and of Linux 6.1 or later`;
    throw new Error(`Cannot build ${program}. It needs ${needs}.`);
  }
  renameSync(draft, program);
}

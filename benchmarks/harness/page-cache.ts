/** Extstore reads and writes through the page cache: RAM that appears in no process's RSS. */

import { execFileSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { MIB } from "./units";

function filesIn(folder: string): string[] {
  return readdirSync(folder).map((name) => join(folder, name));
}

export function pageCacheMib(folder: string): number {
  const args = ["--bytes", "--noheadings", "--output", "RES", ...filesIn(folder)];
  const sizes = execFileSync("fincore", args, { encoding: "utf8" }).trim().split("\n");
  return sizes.reduce((sum, bytes) => sum + Number(bytes), 0) / MIB;
}

export function writeBack(folder: string): void {
  execFileSync("sync", ["--data", ...filesIn(folder)]);
}

/** Affects these files only, and needs no privilege. Dirty pages have to be written first. */
export function emptyPageCache(folder: string): void {
  writeBack(folder);
  for (const file of filesIn(folder)) {
    execFileSync("dd", [`if=${file}`, "iflag=nocache", "count=0", "status=none"]);
  }
}

import { writeFileSync } from "node:fs";

/**
 * Shows `name` to pgrep and pidof, and `name` with the flags to ps, in place of node and a path.
 * It must come before root is given up, which closes /proc/self to us.
 */
export function nameProcess(name: string): void {
  // A title sets the command line and, cut to 15 bytes, the name too.
  process.title = [name, ...process.argv.slice(2)].join(" ");
  try {
    writeFileSync("/proc/self/comm", name);
  } catch {
    process.title = name;
  }
}

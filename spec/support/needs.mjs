import { spawnSync } from "node:child_process";

/**
 * Whether a tool is installed. If not, the test is visibly skipped, or failed when CI=true.
 * `tool` is a program's name, or a command that succeeds if the thing is there:
 *
 *   if (!needs(t, "memccapable")) return;
 *   if (!needs(t, ["ruby", "-e", "require 'dalli'"], "ruby-dalli")) return;
 */
export function needs(t, tool, name = String(tool)) {
  const [program, ...args] = Array.isArray(tool) ? tool : ["sh", "-c", 'command -v "$0"', tool];
  if (spawnSync(program, args, { stdio: "ignore" }).status === 0) return true;
  if (process.env.CI === "true") t.fail(`${name} is not installed, and CI allows no skip`);
  else t.pass(`needs ${name}`, { skip: `${name} is not installed` });
  return false;
}

/** The ways of running a server under test. DASHCACHED_TEST_MODE picks one for a whole run. */
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));
/** DASHCACHED_TEST_NODE starts the servers with another Node, such as an emulated one. */
const NODE = process.env.DASHCACHED_TEST_NODE || process.execPath;
const DASHCACHED = [NODE, pathOf("../../bin/dashcached.js")];

const COMMANDS = {
  auto: () => DASHCACHED,
  uring: () => [...DASHCACHED, "--io", "uring"],
  portable: () => [...DASHCACHED, "--io", "portable"],
  /** io_uring_setup fails, as it does under Docker's default profile. */
  seccomp: () => [confine(), "seccomp", ...DASHCACHED],
  /** io_setup fails too, as in some sandboxes. */
  "no-aio": () => [confine(), "no-aio", ...DASHCACHED],
  /** Only 64 KiB may be locked, too little for registered buffers. */
  memlock: () => [confine(), "memlock", ...DASHCACHED],
  /** The oracle. */
  memcached: () => ["memcached", ...(process.getuid() === 0 ? ["-u", "root"] : [])],
};

export const FORCED_MODE = process.env.DASHCACHED_TEST_MODE || undefined;
export const DEFAULT_MODE = FORCED_MODE ?? "auto";

export function commandFor(mode) {
  if (Object.hasOwn(COMMANDS, mode)) return COMMANDS[mode]();
  throw new Error(`Unknown test mode "${mode}". Use one of: ${Object.keys(COMMANDS).join(", ")}.`);
}

let launcher;

export function confine() {
  if (launcher) return launcher;
  const folder = mkdtempSync(join(tmpdir(), "dashcached-confine-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  const output = join(folder, "confine");
  execFileSync("cc", ["-o", output, pathOf("confine.c")]);
  return (launcher = output);
}

/** The server programs, and how each is told the same things. */

import { join } from "node:path";
import { LOOPBACK } from "./client";
import { compile } from "./compile";
import { BUILD_DIR, PROJECT_DIR } from "./paths";

export interface ServerSetup {
  memoryMib: number;
  /** One thread is pinned to a core, and more may run anywhere. Unset, the server's default. */
  threads?: number;
  flash?: { folder: string; sizeMib: number };
  /** A file with a certificate and its key. */
  tlsPath?: string;
  flags?: string[];
}

export interface Contender {
  name: string;
  commandLine(setup: ServerSetup, port: number): string[];
}

/** Extstore's defaults suit a slow trickle of large values. With these it keeps up with bursts. */
const EXTSTORE_TUNING = [
  "ext_item_size=64",
  "ext_max_sleep=1000",
  "slab_automove_freeratio=0.1",
  "ext_threads=4",
];

function withMemcachedFlags(name: string, command: string[], tuning: string[] = []): Contender {
  return {
    name,
    commandLine: ({ memoryMib, threads, flash, tlsPath, flags = [] }, port) => [
      ...[...command, "-l", LOOPBACK, "-p", `${port}`, "-m", `${memoryMib}`, ...flags],
      ...(threads ? ["-t", `${threads}`] : []),
      ...(process.getuid?.() === 0 ? ["-u", "root"] : []),
      ...(tlsPath ? ["-Z", "-o", `ssl_chain_cert=${tlsPath},ssl_key=${tlsPath}`] : []),
      ...(flash
        ? ["-o", [`ext_path=${flash.folder}/flash:${flash.sizeMib}m`, ...tuning].join(",")]
        : []),
    ],
  };
}

export const dashcached = (command: string[]) => withMemcachedFlags("dashcached", command);

function pogocache(command: string[]): Contender {
  return {
    name: "Pogocache",
    commandLine: ({ memoryMib, threads }, port) => [
      ...[...command, "-h", LOOPBACK, "-p", `${port}`, "--maxmemory", `${memoryMib}mb`],
      ...(threads ? ["--threads", `${threads}`] : []),
    ],
  };
}

export interface Commands {
  dashcached: string[];
  memcached: string[];
  pogocache?: string[];
}

/** Ours is first in each list. */
export function lineUps(commands: Commands) {
  const ours = dashcached(commands.dashcached);
  const peer = (name: string, tuning?: string[]) =>
    withMemcachedFlags(name, commands.memcached, tuning);
  const memcached = peer("memcached");
  return {
    ours,
    withMemcached: [ours, memcached],
    inRam: [ours, memcached, ...(commands.pogocache ? [pogocache(commands.pogocache)] : [])],
    /** Extstore writes each value at once, which is how it loses the fewest. */
    onFlash: [ours, peer("Extstore", [...EXTSTORE_TUNING, "ext_item_age=0"])],
    /** Extstore writes a value only when it wants the RAM, which is how it writes the least. */
    sparingFlash: [ours, peer("Extstore", EXTSTORE_TUNING)],
  };
}

export type LineUps = ReturnType<typeof lineUps>;

/** Under a seccomp filter that denies io_uring, as Docker's default profile does. */
export function confined(contender: Contender): Contender {
  const source = join(PROJECT_DIR, "spec", "support", "confine.c");
  const launcher = join(BUILD_DIR, "confine");
  compile(launcher, [source], [process.env.CC ?? "cc", source]);
  return {
    name: contender.name,
    commandLine: (setup, port) => [launcher, "seccomp", ...contender.commandLine(setup, port)],
  };
}

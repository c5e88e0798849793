/**
 * The limits that cgroups, v1 or v2, put on this process. Node 20 knows no CPU quota, and misses a
 * memory limit that is set on a group above our own, as a pod's or a systemd slice's is.
 */

import { readFileSync } from "node:fs";
import { join, relative } from "node:path";

/** Each is Infinity where there is no limit. */
export interface CgroupLimits {
  memoryBytes: number;
  /** Seconds of CPU time in each second. */
  cpus: number;
}

/** For "no limit", v1 gives the largest number that it can hold. */
const NO_LIMIT_FROM = 2 ** 60;

/** `root` is where /proc and /sys are found. What cannot be read is no limit. */
export function readCgroupLimits(root = "/"): CgroupLimits {
  const least = (controller: string, limitsIn: (folder: string) => number[]) =>
    Math.min(
      ...foldersOf(root, controller)
        .flatMap(limitsIn)
        .filter((limit) => limit > 0 && limit < NO_LIMIT_FROM),
    );
  return { memoryBytes: least("memory", memoryLimits), cpus: least("cpu", cpuQuotas) };
}

/** Both readers give NaN, or a number that is not positive, for what is missing or unlimited. */
function memoryLimits(folder: string): number[] {
  // Past memory.high the kernel does not kill a process, but holds it all but still.
  const files = ["memory.max", "memory.high", "memory.limit_in_bytes"];
  // v1 tells here of the groups that a container cannot see.
  const inherited = /^hierarchical_memory_limit (\d+)$/m.exec(read(folder, "memory.stat"));
  return [...files.map((name) => read(folder, name)), inherited?.[1]].map(Number);
}

function cpuQuotas(folder: string): number[] {
  const [quotaUs, periodUs] = read(folder, "cpu.max").split(" ").map(Number);
  const v1 = Number(read(folder, "cpu.cfs_quota_us")) / Number(read(folder, "cpu.cfs_period_us"));
  return [quotaUs / periodUs, v1];
}

/** The folder of our group and of each above it, in every hierarchy that may have the controller. */
function foldersOf(root: string, controller: string): string[] {
  const groups = [...read(root, "proc/self/cgroup").matchAll(/^\d+:([^:]*):(.*)$/gm)];
  const mounts = read(root, "proc/self/mountinfo").matchAll(
    /^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$/gm,
  );
  return [...mounts].flatMap(([, top, mountPoint, type, options]) => {
    const isV2 = type === "cgroup2";
    if (!isV2 && !options.split(",").includes(controller)) return [];
    const group = groups.find(([, names]) => names.split(",").includes(isV2 ? "" : controller));
    if (group === undefined) return [];
    // A container's mount shows only the part of the hierarchy that begins at `top`.
    const steps = relative(unescaped(top), group[2]).split("/").filter(Boolean);
    if (steps[0] === "..") return [];
    const base = join(root, unescaped(mountPoint));
    return [base, ...steps.map((_, last) => join(base, ...steps.slice(0, last + 1)))];
  });
}

/** mountinfo writes blanks and backslashes in octal. */
function unescaped(path: string): string {
  return path.replace(/\\([0-7]{3})/g, (_, octal: string) =>
    String.fromCharCode(parseInt(octal, 8)),
  );
}

function read(folder: string, name: string): string {
  try {
    return readFileSync(join(folder, name), "utf8");
  } catch {
    return "";
  }
}

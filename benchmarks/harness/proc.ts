/** What the kernel says of a process or a core, so that no server reports on itself. */

import { readFileSync, writeFileSync } from "node:fs";
import { MIB } from "./units";

/** USER_HZ, on every architecture that Node supports. */
const TICKS_PER_SECOND = 100;
const RESET_PEAK_RSS = "5";
/** Among the words of a core's line in /proc/stat, its name included. */
const STEAL_COLUMN = 8;

function field(path: string, name: string): string {
  const match = new RegExp(`^${name}:\\s*(\\S+)`, "m").exec(readFileSync(path, "utf8"));
  if (!match) throw new Error(`${path} has no ${name}: has the process ended?`);
  return match[1];
}

export class Usage {
  constructor(private readonly pid: number) {}

  rssMib(): number {
    return (Number(field(`/proc/${this.pid}/status`, "VmRSS")) * 1024) / MIB;
  }

  peakRssMib(): number {
    return (Number(field(`/proc/${this.pid}/status`, "VmHWM")) * 1024) / MIB;
  }

  resetPeakRss(): void {
    writeFileSync(`/proc/${this.pid}/clear_refs`, RESET_PEAK_RSS);
  }

  writtenBytes(): number {
    return Number(field(`/proc/${this.pid}/io`, "write_bytes"));
  }

  /** User and system time of all threads, io_uring's workers among them. */
  cpuSeconds(): number {
    const stat = readFileSync(`/proc/${this.pid}/stat`, "utf8");
    const [userTicks, systemTicks] = stat.slice(stat.lastIndexOf(")")).split(" ").slice(12);
    return (Number(userTicks) + Number(systemTicks)) / TICKS_PER_SECOND;
  }
}

/** How long the core has had work while its hypervisor would not run it. */
export function stolenSeconds(core: number, stat = readFileSync("/proc/stat", "utf8")): number {
  const line = stat.split("\n").find((text) => text.startsWith(`cpu${core} `));
  if (line === undefined) throw new Error(`/proc/stat has no core ${core}`);
  return Number(line.split(" ")[STEAL_COLUMN]) / TICKS_PER_SECOND;
}

export function allowedCores(): number[] {
  return field("/proc/self/status", "Cpus_allowed_list")
    .split(",")
    .flatMap((range) => {
      const [first, last = first] = range.split("-").map(Number);
      return Array.from({ length: last - first + 1 }, (_, index) => first + index);
    });
}

/** The two ends of the list, since neighbouring numbers are often threads of one core. */
export const SERVER_CORE = allowedCores()[0];
export const GENERATOR_CORE = Math.max(...allowedCores());

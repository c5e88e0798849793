/** What the kernel says of a process or a core, so that no server reports on itself. */

import { readFileSync, writeFileSync } from "node:fs";
import { MIB } from "./units";

/** USER_HZ, on every architecture that Node supports. */
const TICKS_PER_SECOND = 100;
const RESET_PEAK_RSS = "5";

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

  /** From the disk, and not from the page cache. */
  readBytes(): number {
    return Number(field(`/proc/${this.pid}/io`, "read_bytes"));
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

/** Ticks of all cores since the machine started. */
export interface MachineTime {
  total: number;
  /** In which a core ran something. */
  busy: number;
  /** In which a core had work, and its hypervisor would not run it. */
  stolen: number;
}

export function machineTime(stat = readFileSync("/proc/stat", "utf8")): MachineTime {
  const ticks = stat.slice(0, stat.indexOf("\n")).split(/ +/).slice(1).map(Number);
  const [user, nice, system, idle, iowait, irq, softirq, stolen] = ticks;
  const busy = user + nice + system + irq + softirq;
  return { total: busy + idle + iowait + stolen, busy, stolen };
}

export function percentSince(start: MachineTime, kind: "busy" | "stolen"): number {
  const now = machineTime();
  return (100 * (now[kind] - start[kind])) / Math.max(1, now.total - start.total);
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

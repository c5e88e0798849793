import { availableParallelism } from "node:os";
import { readCgroupLimits } from "../server/process/cgroup";

/** What the defaults depend on. */
export interface Machine {
  /** How many threads can run at once. */
  cores: number;
  cgroupMemoryBytes?: number;
  env: Record<string, string | undefined>;
}

export function thisMachine(): Machine {
  const { cpus, memoryBytes } = readCgroupLimits();
  return {
    cores: Math.min(availableParallelism(), Math.ceil(cpus)),
    cgroupMemoryBytes: memoryBytes,
    env: process.env,
  };
}

import { getSystemErrorName } from "node:util";
import type { Clock } from "../io/interfaces";

export type Fault = "read" | "write" | "grow" | "checksum" | "timeout";

const QUIET_MS = 60_000;

/** Says what went wrong with a file: once a minute for each kind of fault, however many there are. */
export class FaultLog {
  private readonly quietUntilMs = new Map<Fault, number>();

  constructor(
    private readonly path: string,
    private readonly clock: Clock,
    private readonly log: (line: string) => void,
  ) {}

  /** `result` is what the kernel answered, where it did. */
  report(fault: Fault, result = 0): void {
    if (this.clock.nowMs < (this.quietUntilMs.get(fault) ?? 0)) return;
    this.quietUntilMs.set(fault, this.clock.nowMs + QUIET_MS);
    const cause = result < 0 ? getSystemErrorName(result) : "short transfer";
    this.log(`flash file ${this.path}: ${describe(fault, cause)}`);
  }
}

function describe(fault: Fault, cause: string): string {
  switch (fault) {
    case "read":
      return `a read failed (${cause}); values that cannot be read become misses`;
    case "write":
      return `a write failed (${cause}); values stay in RAM until the file can be written`;
    case "grow":
      return `cannot grow (${cause}); it counts as full until the disk has room`;
    case "checksum":
      return "a value came back damaged and became a miss; check the device";
    case "timeout":
      return "the disk is not answering; values on it are misses until it does, and RAM goes on serving";
  }
}

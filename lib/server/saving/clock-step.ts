/** Saved expiry times are on the calendar, which may have been set back since they were written. */

import { readFileSync } from "node:fs";
import type { BootMoment, Summary } from "../../snapshot/summary";

/** Now, on a clock that nobody can set. Undefined if the kernel does not say which boot this is. */
export function bootMoment(): BootMoment | undefined {
  try {
    const id = readFileSync("/proc/sys/kernel/random/boot_id", "latin1").trim();
    return { id, monotonicMs: Number(process.hrtime.bigint() / 1_000_000n) };
  } catch {
    return undefined;
  }
}

/**
 * How far the calendar has certainly been set back. Within one boot the time since the save is
 * known. Across a reboot, all that is known is that it is not negative.
 */
export function clockStepSeconds(
  { savedAtMs, boot }: Pick<Summary, "savedAtMs" | "boot">,
  nowMs = Date.now(),
  now = bootMoment(),
): number {
  const elapsedMs = boot && boot.id === now?.id ? now.monotonicMs - boot.monotonicMs : 0;
  return Math.max(0, Math.round((savedAtMs + Math.max(0, elapsedMs) - nowMs) / 1000));
}

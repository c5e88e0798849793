import { setFlagsFromString } from "node:v8";

/**
 * Stops V8 from growing the main thread's young generation, by 30 MiB under connection churn.
 * The flag holds for the whole process, so a server that is embedded must not set it. It comes
 * after the start, since changed flags make new workers compile Node's own code afresh.
 */
export function freezeYoungGeneration(): void {
  setFlagsFromString("--semi-space-growth-factor=1");
}

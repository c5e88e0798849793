import { setFlagsFromString } from "node:v8";

const FLAGS = [
  // The main thread's young generation would grow by 30 MiB under connection churn.
  "--semi-space-growth-factor=1",
  // Otherwise each thread's old generation gathers 8 MiB of garbage before it is collected.
  "--optimize-for-size",
  // Since Node 22 this tier compiles hot code a second time on its way to the best one. That saves
  // a moment of warm-up, and costs about 7 MiB a thread.
  "--no-maglev",
];

/**
 * Keeps V8 within our memory bound. Its flags hold for the whole process, so a server that is
 * embedded must not set them. They come after the start, since changed flags make new workers
 * compile Node's own code afresh.
 */
export function makeV8Lean(): void {
  for (const flag of FLAGS) setFlagsFromString(flag);
}

/**
 * For a server that has no core to spare, before its workers start. A compiler thread would only
 * take turns with a shard, which meanwhile runs slow code and asks for more to be compiled. A shard
 * that compiles for itself pauses for up to 15 ms at a time, and spends half as long in all.
 */
export function compileOnShards(): void {
  setFlagsFromString("--no-concurrent-recompilation");
}

import { cpSync } from "node:fs";
import { scratch, spawnServer } from "../support/server.mjs";
import { preloading } from "./servers.mjs";

/**
 * Runs `act(server)` on copies of a folder: once to its end, and then killed before each step of
 * that in turn (see kill-at-step.cjs). `check(dir, stepsTaken)` judges what each run left.
 * Returns all the steps.
 */
export async function killAtEachStep(t, { from, act, check, ...options }) {
  const run = async (step) => {
    const dir = scratch(t);
    cpSync(options.dir, dir, { recursive: true });
    const env = preloading("kill-at-step.cjs", { STEPS_FROM: from, KILL_AT_STEP: step });
    const server = spawnServer(t, { ...options, dir, env });
    // A client finds the server gone. That it died at its step, and no other way, is checked below.
    await (step === 0 ? act(server) : act(server).catch(() => undefined));
    const { signal } = step === 0 ? await server.stop("SIGKILL") : await server.exited;
    const steps = [...server.log.matchAll(/^step: (.*)$/gm)].map((match) => match[1]);
    if (step > 0) t.same([signal, steps.length], ["SIGKILL", step - 1], `killed at step ${step}`);
    await check(dir, steps);
    return steps;
  };
  const steps = await run(0);
  for (let step = 1; step <= steps.length; step++) await run(step);
  return steps;
}

/** A power cut keeps only what was synced, so the order of the steps is what guards against one. */
export function inOrder(t, steps, wanted) {
  const places = wanted.map((step) => steps.lastIndexOf(step));
  const isInOrder = places.every((place, index) => place > (places[index - 1] ?? -1));
  t.ok(isInOrder, wanted.join(", then "), { steps });
}

import { setTimeout as sleep } from "node:timers/promises";

/** Long enough for a loaded machine or a sanitizer build: a wait this long has failed. */
export const PATIENCE_MS = Number(process.env.DASHCACHED_TEST_PATIENCE_MS ?? 30_000);

/**
 * Polls until `condition` gives something truthy, and gives that. `what`, a string or a function
 * that makes one, names the wait if it fails.
 */
export async function until(condition, what = String(condition), timeoutMs = PATIENCE_MS) {
  const deadlineMs = performance.now() + timeoutMs;
  for (let pauseMs = 1; ; pauseMs = Math.min(pauseMs * 2, 20)) {
    const result = await condition();
    if (result) return result;
    if (performance.now() > deadlineMs) {
      throw new Error(`Gave up waiting for ${typeof what === "function" ? what() : what}`);
    }
    await sleep(pauseMs);
  }
}

import tap from "tap";
import { FORCED_MODE } from "./modes.mjs";
import { MiB, startServer } from "./server.mjs";

/** io_uring, and the portable backend as a container falls back to it. */
const BOTH_BACKENDS = ["auto", "seccomp"];
export const EVERY_MODE = [...BOTH_BACKENDS, "portable", "no-aio", "memlock"];

/** Each wait has its own limit, which names it. This one is for whatever has none. */
const TIMEOUT_MS = 300_000;
tap.setTimeout(TIMEOUT_MS);

/**
 * Runs `body(t, start)` once in each mode, or only in that of DASHCACHED_TEST_MODE.
 * `start(options)` is startServer, in that mode.
 */
export function scenario(name, body, modes = BOTH_BACKENDS) {
  for (const mode of FORCED_MODE ? [FORCED_MODE] : modes) {
    tap.test(`${name} [${mode}]`, { timeout: TIMEOUT_MS }, (t) =>
      body(t, (options) => startServer(t, { mode, ...options })),
    );
  }
}

let longCount = 0;

/**
 * A scenario that takes a good while. Those of a file take the two backends in turn, which keeps
 * `npm test` short. `npm run test:engines` runs each on both.
 */
export function longScenario(name, body) {
  scenario(name, body, [BOTH_BACKENDS[longCount++ % BOTH_BACKENDS.length]]);
}

/** A scenario in one mode, for what lies above the backends and takes a while. */
export function policyScenario(name, body) {
  scenario(name, body, ["auto"]);
}

export function atMost(t, found, limit, what) {
  t.ok(found <= limit, `${what}: ${found}, at most ${limit}`);
}

export function atLeast(t, found, limit, what) {
  t.ok(found >= limit, `${what}: ${found}, at least ${limit}`);
}

/** Compares bytes without printing them all when they differ. */
export function sameBytes(t, found, wanted, what) {
  const glance = (bytes) => bytes && `${bytes.length} B: ${bytes.toString("latin1", 0, 40)}`;
  t.ok(found?.equals(wanted), what, { got: glance(found), expected: glance(wanted) });
}

export function withinMemoryBound(t, server) {
  if (process.env.LD_PRELOAD?.includes("asan")) {
    return t.comment("The memory bound is not checked: the sanitizer's own memory would count.");
  }
  atMost(t, Math.ceil(server.peakRssBytes() / MiB), server.memoryBoundBytes / MiB, "peak RSS, MiB");
}

/** Watches a server that should have nothing to do. One that spins takes ten times the limit. */
export async function restsQuietly(t, server) {
  const before = server.cpuSeconds();
  await new Promise((resolve) => setTimeout(resolve, 1000));
  atMost(t, Math.round((server.cpuSeconds() - before) * 1000), 100, "CPU ms in a second");
}

import { setTimeout as sleep } from "node:timers/promises";
import { OperatorError } from "../../base/operator-error";
import { type Display, openPlain, openScreen } from "./display";
import { InsightReader } from "./insight-reader";
import { HISTORY_SAMPLES, type Sample, ratesBetween } from "./reading";
import type { View } from "./render";
import { StatsClient, parseAddress } from "./stats-client";

const DEFAULT_ADDRESS = "127.0.0.1:11211";
const INTERVAL_MS = 1000;
const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"];

/** `dashcached top`. Resolves when the user quits, or the reader of its output goes away. */
export async function runTop(address: string | undefined): Promise<void> {
  const target = address ?? DEFAULT_ADDRESS;
  const client = new StatsClient(parseAddress(target));
  const first = await takeSample(client).catch((cause: unknown) => {
    throw new OperatorError(
      `Cannot read stats from ${target}: ${describe(cause)}. ` +
        "Name a running server that takes the text protocol without a login or TLS.",
    );
  });
  const isScreen = process.stdout.isTTY && process.env.TERM !== "dumb";
  const hasInsights = isScreen && first.stats.has("dashcached_version");
  const insights = hasInsights ? { page: 0, groups: {}, latencies: [] } : undefined;
  const view: View = {
    address: target,
    stats: first.stats,
    history: [],
    problem: undefined,
    insights,
  };
  const reader =
    insights &&
    new InsightReader(insights, client, new StatsClient(parseAddress(target)), () =>
      display.show(view),
    );

  const stopping = new AbortController();
  const stop = () => {
    stopping.abort();
    client.close();
    reader?.close();
  };
  for (const signal of STOP_SIGNALS) process.on(signal, stop);
  process.stdout.on("error", stop);
  const display: Display = isScreen ? openScreen(stop, () => reader?.refreshSlow()) : openPlain();
  try {
    let previous = first;
    while (!stopping.signal.aborted) {
      display.show(view);
      try {
        await sleep(INTERVAL_MS, undefined, { signal: stopping.signal });
        const sample = await takeSample(client);
        view.history = [...view.history, ratesBetween(previous, sample)].slice(-HISTORY_SAMPLES);
        view.stats = sample.stats;
        previous = sample;
        await reader?.refresh();
        view.problem = undefined;
      } catch (cause) {
        view.problem = describe(cause);
      }
    }
  } finally {
    stop();
    display.close();
    for (const signal of STOP_SIGNALS) process.off(signal, stop);
  }
}

async function takeSample(client: StatsClient): Promise<Sample> {
  const stats = await client.read();
  return { stats, atMs: performance.now() };
}

function describe(cause: unknown): string {
  const { code, message } = cause as NodeJS.ErrnoException;
  if (code === "ECONNREFUSED" || code === "ENOENT") return "nothing is listening there";
  return message || String(code);
}

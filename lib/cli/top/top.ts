import { setTimeout as sleep } from "node:timers/promises";
import { OperatorError } from "../../base/operator-error";
import { type Display, openPlain, openScreen } from "./display";
import { type Sample, ratesBetween } from "./reading";
import type { View } from "./render";
import { StatsClient, parseAddress } from "./stats-client";

const DEFAULT_ADDRESS = "127.0.0.1:11211";
const INTERVAL_MS = 1000;
/** More than the widest terminal shows. */
const HISTORY_SAMPLES = 600;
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
  const stopping = new AbortController();
  const stop = () => {
    stopping.abort();
    client.close();
  };
  for (const signal of STOP_SIGNALS) process.on(signal, stop);
  process.stdout.on("error", stop);
  const display =
    process.stdout.isTTY && process.env.TERM !== "dumb" ? openScreen(stop) : openPlain();
  try {
    await follow(client, target, first, display, stopping.signal);
  } finally {
    display.close();
    client.close();
    for (const signal of STOP_SIGNALS) process.off(signal, stop);
  }
}

async function follow(
  client: StatsClient,
  address: string,
  first: Sample,
  display: Display,
  signal: AbortSignal,
): Promise<void> {
  const view: View = { address, stats: first.stats, history: [], problem: undefined };
  let previous = first;
  while (!signal.aborted) {
    display.show(view);
    try {
      await sleep(INTERVAL_MS, undefined, { signal });
      const sample = await takeSample(client);
      view.history = [...view.history, ratesBetween(previous, sample)].slice(-HISTORY_SAMPLES);
      view.stats = sample.stats;
      view.problem = undefined;
      previous = sample;
    } catch (cause) {
      view.problem = describe(cause);
    }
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

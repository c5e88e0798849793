/** What --crash-recovery costs a running server, and what a recovery takes. */

import { join } from "node:path";
import type { Load } from "../harness/generator";
import {
  bulk,
  dataBytes,
  datasetOf,
  fill,
  measure,
  overwrites,
  readBack,
} from "../harness/measure";
import { log } from "../harness/progress";
import { withFolder } from "../harness/resources";
import { Server } from "../harness/server";
import { formatBytes, formatNumber, median, MIB, secondsSince } from "../harness/units";
import type { Check, Context } from "./context";
import { expect, expectAllHits } from "./verdict";

const MAX_COST_PERCENT = 5;
const ROUNDS = 24;
const MAX_READ_PERCENT = 10;
/** What the time for each key may differ by between two runs on one host. */
const NOISE_RATIO = 1.15;
const RECOVERIES = 3;

interface Sizes {
  memoryMib: number;
  sizeMib: number;
}

/** Lends a function that starts a server, again and again on the same files. */
function withFiles<T>(
  { ours, dir }: Context,
  { memoryMib, sizeMib }: Sizes,
  mode: string,
  use: (run: <R>(use: (server: Server) => Promise<R>) => Promise<R>) => Promise<T>,
): Promise<T> {
  return withFolder(dir, sizeMib * MIB, (folder) => {
    const flags = ["-e", join(folder, "state"), "--crash-recovery", mode];
    const setup = { threads: 1, memoryMib, flash: { folder, sizeMib }, flags };
    return use((useServer) => Server.with(ours, setup, useServer));
  });
}

/** Lends a server without crash recovery, and one with it. */
function withPair(context: Context, sizes: Sizes, use: (pair: Server[]) => Promise<void>) {
  const withOne = (mode: string, useOne: (server: Server) => Promise<void>) =>
    withFiles(context, sizes, mode, (run) => run(useOne));
  return withOne("off", (off) => withOne("exact", (exact) => use([off, exact])));
}

/** Runs each round's load on both in turn, since a shared host's speed drifts. */
async function compare(what: string, pair: Server[], loadOf: (round: number) => Load) {
  const before = pair.map((server) => server.usage.writtenBytes());
  const ratios = { speed: [] as number[], cpu: [] as number[] };
  for (let round = 0; round < ROUNDS; round++) {
    const results = [];
    for (const index of round % 2 === 0 ? [0, 1] : [1, 0]) {
      results[index] = await measure(pair[index], what, loadOf(round));
    }
    ratios.speed.push(results[1].perSecond / results[0].perSecond);
    ratios.cpu.push(results[1].serverCpuUs / results[0].serverCpuUs);
  }
  const lostPercent = 100 * (1 - median(ratios.speed));
  const cpu = `CPU per request ${formatNumber(median(ratios.cpu), 3)} times`;
  const claim = `${what} must lose under ${MAX_COST_PERCENT}% of their speed`;
  expect(lostPercent < MAX_COST_PERCENT, `${claim}: ${lostPercent.toFixed(1)}%, ${cpu}`);
  if (loadOf(0).setPercent === undefined) return;
  for (const server of pair) await server.untilQuiet();
  const [off, exact] = pair.map((server, index) => server.usage.writtenBytes() - before[index]);
  const addedPercent = 100 * (exact / off - 1);
  expect(
    addedPercent < MAX_COST_PERCENT,
    `${what} must write under ${MAX_COST_PERCENT}% more: ${addedPercent.toFixed(1)}%`,
  );
}

export const crashCost: Check = async (context) => {
  const scaled = (amount: number) => Math.ceil(amount / context.shrink);
  await withPair(context, { memoryMib: scaled(256), sizeMib: scaled(4096) }, async (pair) => {
    const part = { keys: scaled(20_000), valueBytes: 4000 };
    await compare("fills of 4,000 B", pair, (round) => ({
      ...overwrites({ ...part, firstKey: round * part.keys }),
      pattern: "sequential",
    }));
    const data = { ...part, keys: ROUNDS * part.keys };
    const gets: Load = { ...data, ...bulk(data), pattern: "uniform", requests: scaled(20_000) };
    await compare("gets of 4,000 B", pair, (round) => ({ ...gets, seed: round }));
  });
  await withPair(context, { memoryMib: scaled(128), sizeMib: scaled(1024) }, async (pair) => {
    const data = { keys: scaled(400_000), valueBytes: 1000 };
    for (const server of pair) {
      await fill(server, data);
      await measure(server, "first lap", { ...overwrites(data), requests: scaled(1e6) });
    }
    await compare("overwrites of 1,000 B", pair, (round) => ({
      ...overwrites(data),
      requests: scaled(100_000),
      seed: round + 2,
    }));
  });
};

/** Returns the median time from the launch to the first reply, for each key. */
function timeRecovery(context: Context, bytes: number): Promise<number> {
  const data = datasetOf(bytes / context.shrink, 4000);
  const what = `${formatBytes(dataBytes(data))} of 4,000 B values`;
  const sizeMib = Math.ceil((1.1 * dataBytes(data)) / MIB);
  const memoryMib = Math.ceil(1024 / context.shrink);
  log(what);
  return withFiles(context, { memoryMib, sizeMib }, "exact", async (run) => {
    await run(async (server) => {
      await fill(server, data);
      await server.untilQuiet();
    });
    const seconds: number[] = [];
    while (seconds.length < RECOVERIES) {
      const startMs = performance.now();
      await run(async (server) => {
        seconds.push(secondsSince(startMs));
        if (seconds.length < RECOVERIES) return;
        const percent = (100 * server.usage.readBytes()) / dataBytes(data);
        const claim = `a recovery of ${what} must read under ${MAX_READ_PERCENT}% of it`;
        expect(percent < MAX_READ_PERCENT, `${claim}: ${percent.toFixed(1)}%`);
        log(
          `  ${median(seconds).toFixed(2)} s, peak RSS ${formatNumber(server.usage.peakRssMib())} MiB`,
        );
        const sample = { ...data, keys: Math.ceil(data.keys / 20) };
        for (const firstKey of [0, data.keys - sample.keys]) {
          expectAllHits(await readBack(server, { ...sample, firstKey }), "a twentieth of the keys");
        }
      });
    }
    return median(seconds) / data.keys;
  });
}

export const recovery: Check = async (context) => {
  const ratio = (await timeRecovery(context, 20e9)) / (await timeRecovery(context, 8e9));
  const claim = "the time of a recovery must grow no faster than the keys";
  expect(
    ratio <= NOISE_RATIO,
    `${claim}: ${ratio.toFixed(2)} times as long for each, at 2.5 times the size`,
  );
};

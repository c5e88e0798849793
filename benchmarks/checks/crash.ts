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
const ROUNDS = 12;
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

/** A server with crash recovery against one without, under one kind of load. */
class Comparison {
  /** For each pair of servers, the median over its rounds. */
  private readonly speedRatios: number[] = [];
  private readonly writtenBytes = [0, 0];

  constructor(private readonly what: string) {}

  /** Runs each round's load on both in turn, since a shared host's speed drifts. */
  async run(pair: Server[], loadOf: (round: number) => Load): Promise<void> {
    const before = pair.map((server) => server.usage.writtenBytes());
    const ratios: number[] = [];
    for (let round = 0; round < ROUNDS; round++) {
      const speeds = [0, 0];
      for (const index of round % 2 === 0 ? [0, 1] : [1, 0]) {
        speeds[index] = (await measure(pair[index], this.what, loadOf(round))).perSecond;
      }
      ratios.push(speeds[1] / speeds[0]);
    }
    this.speedRatios.push(median(ratios));
    for (const [index, server] of pair.entries()) {
      await server.untilQuiet();
      this.writtenBytes[index] += server.usage.writtenBytes() - before[index];
    }
  }

  judge({ writes }: { writes: boolean }): void {
    const { what, speedRatios, writtenBytes } = this;
    const losses = speedRatios.map((ratio) => 100 * (1 - ratio));
    const lost = losses.reduce((sum, loss) => sum + loss) / losses.length;
    const found = `${lost.toFixed(1)}% (${losses.map((loss) => loss.toFixed(1)).join(" and ")})`;
    expect(lost < MAX_COST_PERCENT, `${what} must slow by under ${MAX_COST_PERCENT}%: ${found}`);
    if (!writes) return;
    const added = 100 * (writtenBytes[1] / writtenBytes[0] - 1);
    const claim = `${what} must write under ${MAX_COST_PERCENT}% more`;
    expect(added < MAX_COST_PERCENT, `${claim}: ${added.toFixed(1)}%`);
  }
}

/**
 * Lends a server without crash recovery and one with it, and then two more that are started in the
 * other order. Two processes with the same flags can differ by more than what is being measured.
 */
async function withPairs(context: Context, sizes: Sizes, use: (pair: Server[]) => Promise<void>) {
  const withOne = (mode: string, useOne: (server: Server) => Promise<void>) =>
    withFiles(context, sizes, mode, (run) => run(useOne));
  await withOne("off", (off) => withOne("exact", (exact) => use([off, exact])));
  await withOne("exact", (exact) => withOne("off", (off) => use([off, exact])));
}

export const crashFills: Check = async (context) => {
  const scaled = (amount: number) => Math.ceil(amount / context.shrink);
  const [fills, gets] = [new Comparison("fills of 4,000 B"), new Comparison("gets of 4,000 B")];
  const part = { keys: scaled(40_000), valueBytes: 4000 };
  const data = { ...part, keys: ROUNDS * part.keys };
  const reads: Load = { ...data, ...bulk(data), pattern: "uniform", requests: scaled(20_000) };
  await withPairs(context, { memoryMib: scaled(256), sizeMib: scaled(4096) }, async (pair) => {
    await fills.run(pair, (round) => ({
      ...overwrites({ ...part, firstKey: round * part.keys }),
      pattern: "sequential",
    }));
    await gets.run(pair, (seed) => ({ ...reads, seed }));
  });
  fills.judge({ writes: true });
  gets.judge({ writes: false });
};

export const crashChurn: Check = async (context) => {
  const scaled = (amount: number) => Math.ceil(amount / context.shrink);
  const churn = new Comparison("overwrites of 1,000 B");
  const data = { keys: scaled(400_000), valueBytes: 1000 };
  const sets: Load = { ...overwrites(data), depth: 8, requests: scaled(100_000) };
  await withPairs(context, { memoryMib: scaled(128), sizeMib: scaled(1024) }, async (pair) => {
    for (const server of pair) {
      await fill(server, data);
      await measure(server, "first lap", { ...sets, requests: scaled(1e6) });
    }
    await churn.run(pair, (round) => ({ ...sets, seed: round + 2 }));
  });
  churn.judge({ writes: true });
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

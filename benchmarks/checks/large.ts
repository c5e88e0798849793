/** Sizes that take offsets past 2^32, and what a request costs there. */

import { join } from "node:path";
import type { Dataset, Load } from "../harness/generator";
import {
  dataBytes,
  datasetOf,
  fill,
  measure,
  readBack,
  type Measurement,
} from "../harness/measure";
import { log } from "../harness/progress";
import { withFolder } from "../harness/resources";
import { Server } from "../harness/server";
import { formatBytes, formatNumber, median, MIB, secondsSince } from "../harness/units";
import { withFlash, type Check } from "./context";
import { expect, expectAllHits } from "./verdict";

const MAX_COST_RATIO = 1.5;
const GET_ROUNDS = 9;
/** Reading back more keys than this would take as long again as storing them, so they are sampled. */
const READ_BACK_MAX_KEYS = 10e6;
const SAMPLE_KEYS = 500_000;

/** A server that holds its data, with its CPU per request in µs. */
interface Loaded {
  server: Server;
  data: Dataset;
  setUs: number;
  getUsByRound: number[];
}

/** Runs a loaded server, of the full size over `divisor`, for the length of `use`. */
type WithLoaded = (divisor: number, use: (loaded: Loaded) => Promise<void>) => Promise<void>;

function sample(server: Server, data: Dataset): Promise<Measurement> {
  return measure(server, "sample", {
    ...data,
    pattern: "uniform",
    depth: 16,
    requests: SAMPLE_KEYS,
  });
}

async function loadAndRead(server: Server, data: Dataset, memoryMib: number): Promise<Loaded> {
  const what = `${formatBytes(dataBytes(data))} behind -m ${memoryMib}`;
  log(what);
  const sets = await fill(server, data);
  if (data.keys < READ_BACK_MAX_KEYS) expectAllHits(await readBack(server, data), what);
  else expectAllHits(await sample(server, data), `A sample of ${what}`);
  log(`  peak RSS: ${formatNumber(server.usage.peakRssMib())} MiB`);
  return { server, data, setUs: sets.serverCpuUs, getUsByRound: [] };
}

async function timeGets({ server, data, getUsByRound }: Loaded, seed: number): Promise<void> {
  // Pipelined, so that the cost of the sockets does not hide that of the table.
  const load: Load = { ...data, pattern: "uniform", connections: 16, depth: 16, seconds: 1, seed };
  getUsByRound.push((await measure(server, "random gets", load)).serverCpuUs);
}

function expectSimilarCost(verb: string, largeUs: number, smallUs: number): void {
  const claim = `CPU per ${verb} must be within ${MAX_COST_RATIO} times that at a tenth the size`;
  const found = `${largeUs.toFixed(2)} µs against ${smallUs.toFixed(2)} µs`;
  expect(largeUs <= MAX_COST_RATIO * smallUs, `${claim}: ${found}`);
}

function compareWithTenth(withLoaded: WithLoaded): Promise<void> {
  return withLoaded(10, (small) =>
    withLoaded(1, async (large) => {
      // In turns, since a shared host's speed can halve in the time that the large load takes.
      for (let round = 1; round <= GET_ROUNDS; round++) {
        await timeGets(small, round);
        await timeGets(large, round);
      }
      expectSimilarCost("set", large.setUs, small.setUs);
      expectSimilarCost("get", median(large.getUsByRound), median(small.getUsByRound));
    }),
  );
}

export const largeFlash: Check = (context) =>
  compareWithTenth((divisor, use) => {
    const data = datasetOf(20e9 / divisor / context.shrink, 4000);
    const memoryMib = Math.ceil(2048 / divisor / context.shrink);
    const sizeMib = Math.ceil((1.3 * dataBytes(data)) / MIB);
    return withFlash(context, { memoryMib, sizeMib }, async (server) =>
      use(await loadAndRead(server, data, memoryMib)),
    );
  });

/** Values take 85% of -m. Keys, records and the table take most of the rest. */
export const largeRam: Check = ({ ours, shrink }) =>
  compareWithTenth((divisor, use) => {
    const memoryMib = Math.ceil(6000 / divisor / shrink);
    const data = datasetOf(0.85 * memoryMib * MIB, 1000);
    return Server.with(ours, { memoryMib, threads: 1 }, async (server) =>
      use(await loadAndRead(server, data, memoryMib)),
    );
  });

/** A hundred million keys, of which RAM could hold a quarter. The rest are cold. */
export const manyKeys: Check = ({ ours, dir, shrink }) =>
  compareWithTenth((divisor, use) => {
    const data = { keys: Math.ceil(100e6 / divisor / shrink), valueBytes: 200 };
    const memoryMib = Math.ceil(1536 / divisor / shrink);
    const sizeMib = Math.ceil((1.5 * dataBytes(data)) / MIB);
    return withFolder(dir, (sizeMib + memoryMib) * MIB, async (folder) => {
      const flags = ["-e", join(folder, "state")];
      const setup = { threads: 1, memoryMib, flash: { folder, sizeMib }, flags };
      await Server.with(ours, setup, async (server) => {
        await use(await loadAndRead(server, data, memoryMib));
        const stopMs = performance.now();
        await server.terminate();
        log(`  ${formatNumber(data.keys)} keys stop in ${secondsSince(stopMs).toFixed(1)} s`);
      });
      const startMs = performance.now();
      await Server.with(ours, setup, async (server) => {
        log(`  and start again in ${secondsSince(startMs).toFixed(1)} s`);
        expectAllHits(await sample(server, data), "A sample after the restart");
      });
    });
  });

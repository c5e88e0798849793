/** Sizes that take offsets past 2^32, and what a request costs there. */

import type { Dataset, Load } from "../harness/generator";
import { dataBytes, datasetOf, fill, medianRun, readBack } from "../harness/measure";
import { log } from "../harness/progress";
import { Server } from "../harness/server";
import { formatBytes, formatNumber, MIB } from "../harness/units";
import { withFlash, type Check } from "./context";
import { expect, expectAllHits } from "./verdict";

const MAX_COST_RATIO = 1.5;

/** Server CPU per request, in µs. */
type Costs = Record<"set" | "get", number>;

async function loadAndRead(server: Server, data: Dataset, memoryMib: number): Promise<Costs> {
  const what = `${formatBytes(dataBytes(data))} behind -m ${memoryMib}`;
  log(what);
  const sets = await fill(server, data);
  expectAllHits(await readBack(server, data), what);
  // Pipelined, so that the cost of the sockets does not hide that of the table.
  const random: Load = { ...data, pattern: "uniform", connections: 16, depth: 16 };
  const gets = await medianRun(server, "random gets", random, { seconds: 2, repeats: 3 });
  log(`  peak RSS: ${formatNumber(server.usage.peakRssMib())} MiB`);
  return { set: Number(sets.serverCpuUs), get: Number(gets.serverCpuUs) };
}

async function compareWithTenth(run: (divisor: number) => Promise<Costs>): Promise<void> {
  const small = await run(10);
  const large = await run(1);
  for (const verb of ["set", "get"] as const) {
    const claim = `CPU per ${verb} must be within ${MAX_COST_RATIO} times that at a tenth the size`;
    const found = `${large[verb].toFixed(2)} µs against ${small[verb].toFixed(2)} µs`;
    expect(large[verb] <= MAX_COST_RATIO * small[verb], `${claim}: ${found}`);
  }
}

export const largeFlash: Check = (context) =>
  compareWithTenth((divisor) => {
    const data = datasetOf(20e9 / divisor / context.shrink, 4000);
    const memoryMib = Math.ceil(2048 / divisor / context.shrink);
    const sizeMib = Math.ceil((1.3 * dataBytes(data)) / MIB);
    return withFlash(context, { memoryMib, sizeMib }, (server) =>
      loadAndRead(server, data, memoryMib),
    );
  });

/** Values take 85% of -m. Keys, records and the table take most of the rest. */
export const largeRam: Check = ({ ours, shrink }) =>
  compareWithTenth((divisor) => {
    const memoryMib = Math.ceil(6000 / divisor / shrink);
    const data = datasetOf(0.85 * memoryMib * MIB, 1000);
    return Server.with(ours, { memoryMib }, (server) => loadAndRead(server, data, memoryMib));
  });

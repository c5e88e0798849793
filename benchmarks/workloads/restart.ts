import { join } from "node:path";
import type { Dataset } from "../harness/generator";
import { fill, readBack, roomyFlashMib } from "../harness/measure";
import { log } from "../harness/progress";
import { withFolder } from "../harness/resources";
import { Server, type Contender, type ServerSetup } from "../harness/server";
import { MIB, secondsSince } from "../harness/units";
import type { Column, RowOf } from "../report/table";
import { describeData, type Workload } from "./settings";

/** Room for the index several times over, so that no key is evicted. */
const RAM_BYTES_PER_KEY = 256;

/** Shards save and load side by side, so the cores matter. */
const THREADS = [
  { name: "1 thread, on one core", threads: 1 },
  { name: "2 threads", threads: 2 },
];

const COLUMNS = {
  loadSeconds: { heading: "Load, s", decimals: 1 },
  stopSeconds: { heading: "Stop, s", decimals: 2 },
  startSeconds: { heading: "Start, s", decimals: 2 },
  ofLoadPercent: { heading: "Stop + start, % of load", decimals: 1 },
  keptPercent: { heading: "Kept, %", decimals: 1 },
  peakRssMib: { heading: "Peak RSS, MiB" },
} satisfies Record<string, Column>;

type Row = RowOf<typeof COLUMNS>;

async function cycle(ours: Contender, setup: ServerSetup, data: Dataset): Promise<Row["figures"]> {
  const before = await Server.with(ours, setup, async (server) => {
    const loadSeconds = (await fill(server, data)).seconds;
    const stopMs = performance.now();
    await server.terminate();
    return { loadSeconds, stopSeconds: secondsSince(stopMs) };
  });
  const startMs = performance.now();
  return Server.with(ours, setup, async (server) => {
    const startSeconds = secondsSince(startMs);
    return {
      ...before,
      startSeconds,
      ofLoadPercent: (100 * (before.stopSeconds + startSeconds)) / before.loadSeconds,
      keptPercent: (await readBack(server, data)).hitPercent,
      peakRssMib: server.usage.peakRssMib(),
    };
  });
}

export const restart: Workload = async (settings) => {
  const data = { keys: settings.restartKeys, valueBytes: settings.flashValueBytes };
  const memoryMib = Math.max(64, Math.ceil((data.keys * RAM_BYTES_PER_KEY) / MIB));
  const sizeMib = roomyFlashMib(data);
  const rows: Row[] = [];
  for (const { name, threads } of THREADS) {
    log(name);
    const figures = await withFolder(settings.dir, (sizeMib + memoryMib) * MIB, (folder) => {
      const flags = ["-e", join(folder, "state")];
      const setup = { memoryMib, threads, flash: { folder, sizeMib }, flags };
      return cycle(settings.contenders.ours, setup, data);
    });
    rows.push({ name, isOurs: true, figures });
  }
  const setup =
    `${describeData(data)} behind \`-m ${memoryMib} -e FILE\`. SIGTERM follows the last set at ` +
    "once. The start is timed from the launch to the first reply, and then every key is read.";
  return [{ id: "restart", title: "Warm restart", setup, columns: COLUMNS, rows }];
};

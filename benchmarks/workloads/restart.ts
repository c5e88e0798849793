import { join } from "node:path";
import { fill, readBack, roomyFlashMib } from "../harness/measure";
import { withFolder } from "../harness/resources";
import { Server } from "../harness/server";
import { MIB, secondsSince } from "../harness/units";
import type { Column, RowOf } from "../report/table";
import { describeData, labelOf, type Workload } from "./settings";

/** Room for the index several times over, so that no key is evicted. */
const RAM_BYTES_PER_KEY = 256;

const COLUMNS = {
  loadSeconds: { heading: "Load, s", decimals: 1 },
  stopSeconds: { heading: "Stop, s", decimals: 2 },
  startSeconds: { heading: "Start, s", decimals: 2 },
  ofLoadPercent: { heading: "Stop + start, % of load", decimals: 1 },
  keptPercent: { heading: "Kept, %", decimals: 1 },
  peakRssMib: { heading: "Peak RSS, MiB" },
} satisfies Record<string, Column>;

export const restart: Workload = async (settings) => {
  const { ours } = settings.contenders;
  const data = { keys: settings.restartKeys, valueBytes: settings.flashValueBytes };
  const memoryMib = Math.max(64, Math.ceil((data.keys * RAM_BYTES_PER_KEY) / MIB));
  const sizeMib = roomyFlashMib(data);
  const figures = await withFolder(settings.dir, (sizeMib + memoryMib) * MIB, async (folder) => {
    const setup = { memoryMib, flash: { folder, sizeMib }, flags: ["-e", join(folder, "state")] };
    const before = await Server.with(ours, setup, async (server) => {
      const loadSeconds = (await fill(server, data)).seconds;
      const stopMs = performance.now();
      await server.terminate();
      return { loadSeconds, stopSeconds: secondsSince(stopMs) };
    });
    const startMs = performance.now();
    return Server.with(ours, setup, async (server): Promise<RowOf<typeof COLUMNS>["figures"]> => {
      const startSeconds = secondsSince(startMs);
      return {
        ...before,
        startSeconds,
        ofLoadPercent: (100 * (before.stopSeconds + startSeconds)) / before.loadSeconds,
        keptPercent: (await readBack(server, data)).hitPercent,
        peakRssMib: server.usage.peakRssMib(),
      };
    });
  });
  const setup =
    `${describeData(data)} behind \`-m ${memoryMib} -e FILE\`. SIGTERM follows the last set at ` +
    "once. The start is timed to the first reply, and then every key is read.";
  const rows = [{ ...labelOf(ours), figures }];
  return [{ id: "restart", title: "Warm restart", setup, columns: COLUMNS, rows }];
};

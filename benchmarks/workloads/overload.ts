import type { Dataset, Load } from "../harness/generator";
import { announce, datasetOf, fill, measure, readBack } from "../harness/measure";
import type { Measurement } from "../harness/measure";
import { pageCacheMib } from "../harness/page-cache";
import type { Server } from "../harness/server";
import { formatNumber } from "../harness/units";
import type { Column, RowOf } from "../report/table";
import { describeData, inTurn, labelOf, withFlashServer, type Workload } from "./settings";

const VALUE_BYTES = 16_000;
const WRITERS = { connections: 200, depth: 8 };
/** Enough connections that a get seldom waits behind the reader's own last one. */
const READER = { connections: 100, rate: 2000 };
const HOT_DATA: Dataset = { keys: 1000, firstKey: 1e10, valueBytes: 1000 };

const COLUMNS = {
  megabytes: { heading: "Stored, MB/s", chart: "higher is better" },
  refused: { heading: "Sets refused" },
  keptPercent: { heading: "Kept, %", decimals: 1, chart: "higher is better" },
  readerP99Ms: { heading: "Reader's p99, ms", decimals: 1, chart: "lower is better" },
  readerHitPercent: { heading: "Reader's hits, %", decimals: 1 },
  peakRssMib: { heading: "Peak RSS, MiB" },
  totalMib: { heading: "RSS + page cache, MiB", chart: "lower is better" },
} satisfies Record<string, Column>;

async function flood(server: Server, folder: string, data: Dataset) {
  await fill(server, HOT_DATA);
  const writes: Load = { ...data, ...WRITERS, pattern: "sequential", setPercent: 100 };
  const reads: Load = { ...HOT_DATA, ...READER, pattern: "uniform" };
  let writers!: Measurement;
  const reader = await measure(server, "reader", reads, {
    during: async () => (writers = announce("writers", await measure(server, "writers", writes))),
  });
  const peakRssMib = server.usage.peakRssMib();
  const totalMib = peakRssMib + pageCacheMib(folder);
  await server.untilQuiet();
  return {
    megabytes: writers.storedBytes / writers.seconds / 1e6,
    refused: writers.errors,
    keptPercent: (await readBack(server, data)).hitPercent,
    readerP99Ms: reader.p99Us / 1000,
    readerHitPercent: reader.hitPercent,
    peakRssMib,
    totalMib,
  };
}

/** More is offered than a server can take: it must slow the writers, refuse them or lose data. */
export const overload: Workload = async (settings) => {
  const { dir, flashMemory: memoryMib } = settings;
  const { ours, extstoreTuned, extstoreDefaults } = settings.contenders;
  const data = datasetOf(settings.overloadBytes, VALUE_BYTES);
  const rows = await inTurn<RowOf<typeof COLUMNS>>(
    [ours, extstoreTuned, extstoreDefaults],
    (contender) =>
      withFlashServer(contender, { dir, memoryMib, data }, async (server, folder) => ({
        ...labelOf(contender),
        figures: await flood(server, folder, data),
      })),
  );
  const setup =
    `${WRITERS.connections} connections with pipelines of ${WRITERS.depth} store ` +
    `${describeData(data)} behind \`-m ${memoryMib}\`, with flash to spare. Meanwhile a reader ` +
    `gets ${formatNumber(HOT_DATA.keys)} other keys, at ${formatNumber(READER.rate)} gets/s ` +
    `over ${READER.connections} connections.`;
  return [{ id: "overload", title: "Overload", setup, columns: COLUMNS, rows }];
};

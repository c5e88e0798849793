import type { Load } from "../harness/generator";
import { announce, datasetOf, measure } from "../harness/measure";
import { Server } from "../harness/server";
import { formatNumber, MIB } from "../harness/units";
import type { Column, RowOf } from "../report/table";
import { describeData, inTurn, labelOf, type Workload } from "./settings";

const VALUE_BYTES = 400;
const DATA_TIMES_RAM = 6;

const COLUMNS = {
  zipf: { heading: "Zipf, % missed", decimals: 1, chart: "lower is better" },
  scans: { heading: "With scans, % missed", decimals: 1, chart: "lower is better" },
  shift: { heading: "After a shift, % missed", decimals: 1, chart: "lower is better" },
  peakRssMib: { heading: "Peak RSS, MiB", chart: "lower is better" },
} satisfies Record<string, Column>;

export const misses: Workload = async ({ contenders, missesMemory: memoryMib }) => {
  const data = datasetOf(DATA_TIMES_RAM * memoryMib * MIB, VALUE_BYTES);
  // One connection, so that every server sees the same requests in the same order.
  const client = { connections: 1, depth: 100, multiget: true, refill: true };
  const zipf: Load = { ...data, ...client, pattern: "zipf", requests: data.keys };
  const scanKeys = Math.ceil(data.keys / 8);
  const scans: Load = { ...zipf, scanKeys, scanEvery: 4 * scanKeys };
  const traces = [
    { id: "zipf", warmUp: zipf, counted: zipf },
    { id: "scans", warmUp: scans, counted: scans },
    { id: "shift", warmUp: zipf, counted: { ...zipf, firstKey: data.keys } },
  ];
  const rows = await inTurn([contenders.ours, contenders.memcached], async (contender) => {
    const figures: RowOf<typeof COLUMNS>["figures"] = {};
    for (const { id, warmUp, counted } of traces) {
      await Server.with(contender, { memoryMib }, async (server) => {
        await measure(server, `${id}, warming up`, { ...warmUp, seed: 1 });
        const run = announce(id, await measure(server, id, { ...counted, seed: 2 }));
        figures[id] = (100 * run.misses) / (run.hits + run.misses);
        figures.peakRssMib = Math.max(figures.peakRssMib ?? 0, server.usage.peakRssMib());
      });
    }
    return { ...labelOf(contender), figures };
  });
  const setup =
    `A client that sets whatever misses, over ${describeData(data)}, with \`-m ${memoryMib}\` ` +
    `and no flash. ${formatNumber(data.keys)} gets warm the cache and as many are counted. ` +
    "Scans give a quarter of the gets, in bursts, to keys that never recur. " +
    "The shift replaces every key as counting starts.";
  return [{ id: "misses", title: "Miss ratio", setup, columns: COLUMNS, rows }];
};

/** What a full RAM keeps. These are counts, so the servers run side by side. */

import type { Load } from "../harness/generator";
import { datasetOf, fill, measure, readBack } from "../harness/measure";
import type { Server } from "../harness/server";
import { MIB } from "../harness/units";
import { Sheet } from "../report/sheet";
import { recordMemory } from "./gauges";
import { describeData, scaled, scaledMib, withServers, type Scenario } from "./scenario";

const VALUE_BYTES = 400;
const DATA_BYTES = 400e6;

export const misses: Scenario = async (settings) => {
  const memoryMib = scaledMib(64, settings);
  const data = datasetOf(scaled(DATA_BYTES, settings), VALUE_BYTES);
  const setup =
    `A client sets what misses, by zipf over ${describeData(data)}, with \`-m ${memoryMib}\` and ` +
    "no flash. As many gets as there are keys warm the cache, and as many are counted. Scans " +
    "give a quarter of the gets to keys that never recur. The shift replaces every key as " +
    "counting starts.";
  const contenders = settings.lineUps.withMemcached;
  const sheet = new Sheet("A full RAM", setup, contenders);
  const onEach = (use: (server: Server) => Promise<void>) =>
    withServers(contenders, { memoryMib, threads: 1 }, settings, (servers) =>
      Promise.all(servers.map(use)),
    );

  // One connection, so that every server sees the same requests in the same order.
  const client = { connections: 1, depth: 100, multiget: true, refill: true };
  const zipf: Load = { ...data, ...client, pattern: "zipf", requests: data.keys };
  const scanKeys = Math.ceil(data.keys / 8);
  const scans: Load = { ...zipf, scanKeys, scanEvery: 4 * scanKeys };
  const traces = [
    { label: "Missed, %", warmUp: zipf, counted: zipf },
    { label: "Missed with scans, %", warmUp: scans, counted: scans },
    { label: "Missed after a shift, %", warmUp: zipf, counted: { ...zipf, firstKey: data.keys } },
  ];
  for (const { label, warmUp, counted } of traces) {
    await onEach(async (server) => {
      await measure(server, "warm-up", { ...warmUp, seed: 1 });
      const { hitPercent = NaN } = await measure(server, label, { ...counted, seed: 2 });
      sheet.record(server.name, { label, better: "lower", decimals: 1 }, 100 - hitPercent);
    });
  }

  const tooMany = datasetOf(memoryMib * MIB, 100);
  await onEach(async (server) => {
    await fill(server, tooMany);
    const { hits } = await readBack(server, tooMany);
    sheet.record(server.name, { label: "Values of 100 B held", better: "higher" }, hits);
    recordMemory(sheet, server);
  });
  return [sheet];
};

import type { Dataset } from "../harness/generator";
import { fill, readBack } from "../harness/measure";
import { Server, type Contender } from "../harness/server";
import { MIB } from "../harness/units";
import type { Column, RowOf } from "../report/table";
import { describeData, inTurn, labelOf, withFlashServer, type Workload } from "./settings";

const COLUMNS = {
  items: { heading: "Items held", chart: "higher is better" },
  keptPercent: { heading: "Of those offered, %", decimals: 1 },
  peakRssMib: { heading: "Peak RSS, MiB" },
  rssBytesPerItem: { heading: "RSS per item, B", chart: "lower is better" },
} satisfies Record<string, Column>;

async function count(
  contender: Contender,
  server: Server,
  data: Dataset,
): Promise<RowOf<typeof COLUMNS>> {
  await fill(server, data);
  await server.untilQuiet();
  const { hits, hitPercent } = await readBack(server, data);
  const peakRssMib = server.usage.peakRssMib();
  const rssBytesPerItem = hits > 0 ? (peakRssMib * MIB) / hits : undefined;
  const figures = { items: hits, keptPercent: hitPercent, peakRssMib, rssBytesPerItem };
  return { ...labelOf(contender), figures };
}

/** Offers more items than can fit, at the least RAM that each could take, and counts what stays. */
export const density: Workload = async ({ contenders, dir, densityMemory: memoryMib }) => {
  const { ours, memcached, extstoreTuned, extstoreDefaults } = contenders;
  const offer = (valueBytes: number, leastRamBytes: number): Dataset => ({
    keys: Math.ceil((memoryMib * MIB) / leastRamBytes),
    valueBytes,
  });
  const inRam = offer(100, 120);
  const ramRows = await inTurn([ours, memcached], (contender) =>
    Server.with(contender, { memoryMib }, (server) => count(contender, server, inRam)),
  );
  const data = offer(200, 44);
  const flashRows = await inTurn([ours, extstoreTuned, extstoreDefaults], (contender) =>
    withFlashServer(contender, { dir, memoryMib, data }, (server) =>
      count(contender, server, data),
    ),
  );
  const offered = (what: Dataset) => `${describeData(what)} offered to \`-m ${memoryMib}\``;
  return [
    {
      id: "density-ram",
      title: "Density in RAM",
      setup: `${offered(inRam)}.`,
      columns: COLUMNS,
      rows: ramRows,
    },
    {
      id: "density-flash",
      title: "Density with flash",
      setup:
        `${offered(data)}, with flash to spare, so that the index is the limit. ` +
        "By default Extstore keeps values this small in RAM.",
      columns: COLUMNS,
      rows: flashRows,
    },
  ];
};

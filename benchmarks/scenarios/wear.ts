/** What is written to the disk. These are counts at a fixed pace, so the servers run side by side. */

import type { Load } from "../harness/generator";
import { datasetOf, measure, readBack } from "../harness/measure";
import { writeBack } from "../harness/page-cache";
import type { Server } from "../harness/server";
import { formatNumber, MIB } from "../harness/units";
import { Sheet, type Figure } from "../report/sheet";
import { scaled, scaledMib, withServers, type Scenario } from "./scenario";

const VALUE_BYTES = 4000;
/** Slow enough for Extstore to write all that it wants to. */
const PACE = { rate: 20_000, connections: 16, depth: 4 };
const FLASH_TIMES_RAM = 8;
/** Extstore wants several of its 64 MiB pages. */
const FLASH_MIN_MIB = 384;
const WRITE_BACK_MS = 2000;

async function writtenBy(server: Server, load: Load) {
  const beforeBytes = server.usage.writtenBytes();
  // The kernel counts a write to a dirty page as none. On a drive of real size, a page would have
  // been written long before its turn came round again.
  writeBack(server.flashFolder);
  const syncing = setInterval(() => writeBack(server.flashFolder), WRITE_BACK_MS);
  const run = await measure(server, "wear", load).finally(() => clearInterval(syncing));
  await server.untilQuiet();
  return { ...run, writtenBytes: server.usage.writtenBytes() - beforeBytes };
}

export const wear: Scenario = async (settings) => {
  const memoryMib = scaledMib(64, settings);
  const flashMib = Math.max(FLASH_MIN_MIB, FLASH_TIMES_RAM * memoryMib);
  const timesRam = (times: number) => datasetOf(times * memoryMib * MIB, VALUE_BYTES);
  const setup =
    `Values of ${formatNumber(VALUE_BYTES)} B, \`-m ${memoryMib}\` and ${flashMib} MiB of flash, ` +
    `at ${formatNumber(PACE.rate)} requests a second. Overwrites are of data that takes a quarter ` +
    "of `-m`, and by zipf of three times `-m`. Flash is filled by a client that sets what misses, " +
    "by zipf over four times its size.";
  const contenders = settings.lineUps.sparingFlash;
  const sheet = new Sheet("Wear", setup, contenders);
  const onEach = (use: (server: Server) => Promise<void>) =>
    withServers(contenders, { memoryMib, threads: 1, flashMib }, settings, (servers) =>
      Promise.all(servers.map(use)),
    );
  const lower = (label: string, decimals: number): Figure => ({ label, decimals, better: "lower" });

  const overwrites = [
    { name: "data fits in RAM", data: timesRam(0.25), pattern: "uniform", sets: 100_000 },
    { name: "data spills", data: timesRam(3), pattern: "zipf", sets: 200_000 },
  ] as const;
  for (const { name, data, pattern, sets } of overwrites) {
    const load = { ...data, ...PACE, pattern, setPercent: 100, requests: scaled(sets, settings) };
    await onEach(async (server) => {
      const { writtenBytes, storedBytes } = await writtenBy(server, load);
      const figure = lower(`Bytes written per byte, ${name}`, 2);
      sheet.record(server.name, figure, writtenBytes / storedBytes);
      sheet.record(
        server.name,
        { label: `Items held, ${name}` },
        (await readBack(server, data)).hits,
      );
    });
  }

  const data = datasetOf(4 * flashMib * MIB, VALUE_BYTES);
  const lookAside: Load = { ...data, ...PACE, pattern: "zipf", refill: true };
  await onEach(async (server) => {
    await measure(server, "warm-up", { ...lookAside, requests: scaled(500_000, settings) });
    const counted = { ...lookAside, requests: scaled(250_000, settings), seed: 2 };
    const { writtenBytes, hits, misses } = await writtenBy(server, counted);
    sheet.record(
      server.name,
      lower("Bytes written per get, flash full", 0),
      writtenBytes / (hits + misses),
    );
    sheet.record(server.name, lower("Missed, flash full, %", 1), (100 * misses) / (hits + misses));
  });
  return [sheet];
};

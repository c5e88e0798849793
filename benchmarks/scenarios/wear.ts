/** What is written to the disk. These are counts at a fixed pace, so the servers run side by side. */

import type { Load } from "../harness/generator";
import { datasetOf, measure, readBack } from "../harness/measure";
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

async function writtenBy(server: Server, load: Load) {
  const beforeBytes = server.usage.writtenBytes();
  const run = await measure(server, "wear", load);
  await server.untilQuiet();
  return { ...run, writtenBytes: server.usage.writtenBytes() - beforeBytes };
}

export const wear: Scenario = async (settings) => {
  const memoryMib = scaledMib(64, settings);
  const flashMib = Math.max(FLASH_MIN_MIB, FLASH_TIMES_RAM * memoryMib);
  const timesRam = (times: number) => datasetOf(times * memoryMib * MIB, VALUE_BYTES);
  const setup =
    `Values of ${formatNumber(VALUE_BYTES)} B, \`-m ${memoryMib}\` and ${flashMib} MiB of flash, ` +
    `at ${formatNumber(PACE.rate)} requests a second. "Fits" overwrites data of a quarter of ` +
    '`-m`, and "spills" of three times `-m`, by zipf. "Full" is a client that sets what misses, ' +
    "by zipf over four times the flash, counted once the flash has filled.";
  const contenders = settings.lineUps.sparingFlash;
  const sheet = new Sheet("Wear", setup, contenders);
  const onEach = (use: (server: Server) => Promise<void>) =>
    withServers(contenders, { memoryMib, threads: 1, flashMib }, settings, (servers) =>
      Promise.all(servers.map(use)),
    );
  const lower = (label: string, decimals: number): Figure => ({ label, decimals, better: "lower" });

  const overwrites = [
    { name: "Fits", data: timesRam(0.25), pattern: "uniform", sets: 100_000 },
    { name: "Spills", data: timesRam(3), pattern: "zipf", sets: 200_000 },
  ] as const;
  for (const { name, data, pattern, sets } of overwrites) {
    const load = { ...data, ...PACE, pattern, setPercent: 100, requests: scaled(sets, settings) };
    await onEach(async (server) => {
      const { writtenBytes, storedBytes } = await writtenBy(server, load);
      const figure = lower(`${name}: bytes written per byte stored`, 2);
      sheet.record(server.name, figure, writtenBytes / storedBytes);
      sheet.record(
        server.name,
        { label: `${name}: items held` },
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
      lower("Full: bytes written per get", 0),
      writtenBytes / (hits + misses),
    );
    sheet.record(server.name, lower("Full: missed, %", 1), (100 * misses) / (hits + misses));
  });
  return [sheet];
};

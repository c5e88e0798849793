/** Restarts and snapshots, which no peer has with flash. */

import { join } from "node:path";
import { ask } from "../harness/client";
import type { Dataset, Load } from "../harness/generator";
import { bulk, dataBytes, datasetOf, fill, measure, overwrites } from "../harness/measure";
import { roomyFlashMib } from "../harness/measure";
import { withFolder } from "../harness/resources";
import { Server } from "../harness/server";
import { MIB, secondsSince } from "../harness/units";
import { Sheet } from "../report/sheet";
import { describeData, longRounds, scaled, scaledMib, withServers } from "./scenario";
import type { Scenario, Settings } from "./scenario";

export const restart: Scenario = (settings) => {
  const { ours } = settings.lineUps;
  const data = { keys: scaled(2e6, settings), valueBytes: 500 };
  const [memoryMib, sizeMib] = [scaledMib(256, settings), roomyFlashMib(data)];
  const description =
    `${describeData(data)} behind \`-m ${memoryMib} -e FILE --crash-recovery exact\`, with ` +
    "default threads. The first SIGTERM follows the last set at once. A start lasts from the " +
    "launch to the first reply.";
  const sheet = new Sheet("Restarts", description, [ours]);
  const record = (label: string, value = NaN) =>
    sheet.record(ours.name, { label, decimals: 1 }, value);
  const requests = scaled(50_000, settings);
  const sample: Load = { ...data, ...bulk(data), pattern: "uniform", requests };
  const stop = async (server: Server) => {
    const stopMs = performance.now();
    await server.terminate();
    record("Stop by SIGTERM, s", secondsSince(stopMs));
  };
  return withFolder(settings.dir, (sizeMib + memoryMib) * MIB, async (folder) => {
    const flags = ["-e", join(folder, "state"), "--crash-recovery", "exact"];
    const setup = { memoryMib, flash: { folder, sizeMib }, flags };
    const startAfter = (signal: string, end: (server: Server) => Promise<unknown>) => {
      const startMs = performance.now();
      return Server.with(ours, setup, async (server) => {
        record(`Start after ${signal}, s`, secondsSince(startMs));
        record(`Hits after ${signal}, %`, (await measure(server, "sample", sample)).hitPercent);
        await end(server);
      });
    };
    await Server.with(ours, setup, async (server) => {
      record("Storing it all, s", (await fill(server, data)).seconds);
      await stop(server);
    });
    for (let round = 0; round < longRounds(settings); round++) {
      await startAfter("SIGTERM", (server) => server.kill());
      await startAfter("SIGKILL", stop);
    }
    return [sheet];
  });
};

async function takeSnapshot(server: Server): Promise<void> {
  const reply = await ask(server.address, "snapshot");
  if (reply !== "OK") throw new Error(`The snapshot failed: ${reply}`);
}

async function timeSnapshots(
  sheet: Sheet,
  column: string,
  server: Server,
  data: Dataset,
  settings: Settings,
) {
  const record = (label: string, value: number, decimals = 0) =>
    sheet.record(column, { label, decimals }, value);
  const filled = await fill(server, data);
  const load = overwrites(data);
  // Freshly filled flash needs no defragmentation, which all timed turns must pay for alike.
  await measure(server, "warm-up", { ...load, seconds: 2 * filled.seconds });
  for (let round = 1; round <= longRounds(settings); round++) {
    const seconds = 3 * settings.seconds;
    const plain = await measure(server, "overwrites", { ...load, seconds, seed: 2 * round });
    const rssBeforeMib = server.usage.rssMib();
    server.usage.resetPeakRss();
    const during = () => takeSnapshot(server);
    const busy = await measure(server, "snapshot", { ...load, seed: 2 * round + 1 }, { during });
    record("Sets/s without", plain.perSecond);
    record("Speed kept, %", (100 * busy.perSecond) / plain.perSecond);
    record("Added RSS, MiB", server.usage.peakRssMib() - rssBeforeMib, 1);
    record("Time, s", busy.seconds, 1);
  }
}

export const snapshot: Scenario = async (settings) => {
  const data = datasetOf(scaled(200e6, settings), 4000);
  const places = [
    { name: "In RAM", memoryMib: scaledMib(512, settings) },
    { name: "On flash", memoryMib: scaledMib(48, settings), flashMib: roomyFlashMib(data) },
  ];
  const description =
    `${describeData(data)}, overwritten at full speed: alone, and then from the \`snapshot\` ` +
    `command to its \`OK\`. On flash, \`-m\` is ${places[1].memoryMib}.`;
  const sheet = new Sheet("Snapshot under load", description, places);
  for (const { name, ...sizes } of places) {
    await withFolder(settings.dir, 2 * dataBytes(data), (folder) => {
      const lease = { ...sizes, threads: 1, flags: ["--snapshot-file", join(folder, "snapshot")] };
      return withServers([settings.lineUps.ours], lease, settings, ([server]) =>
        timeSnapshots(sheet, name, server, data, settings),
      );
    });
  }
  return [sheet];
};

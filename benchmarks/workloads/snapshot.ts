import { statSync } from "node:fs";
import { join } from "node:path";
import { ask } from "../harness/client";
import type { Dataset } from "../harness/generator";
import { announce, dataBytes, datasetOf, fill, measure, overwrites } from "../harness/measure";
import { roomyFlashMib } from "../harness/measure";
import { log } from "../harness/progress";
import { withFolder } from "../harness/resources";
import { Server } from "../harness/server";
import { formatBytes, formatNumber, MIB } from "../harness/units";
import type { Column, RowOf } from "../report/table";
import type { Settings, Workload } from "./settings";

/** Long enough for random overwrites to have replaced most values. */
const WARM_UP_FILLS = 1.5;

const COLUMNS = {
  plainSets: { heading: "Sets/s without" },
  snapshotSets: { heading: "Sets/s during" },
  speedPercent: { heading: "Speed kept, %", chart: "higher is better" },
  addedRssMib: { heading: "Added RSS, MiB", decimals: 1, chart: "lower is better" },
  seconds: { heading: "Time, s", decimals: 1 },
  fileMegabytes: { heading: "File, MB" },
  memoryMib: { heading: "-m, MiB" },
  peakRssMib: { heading: "Peak RSS, MiB" },
} satisfies Record<string, Column>;

type Row = RowOf<typeof COLUMNS>;

async function takeSnapshot(server: Server): Promise<void> {
  const reply = await ask(server.address, "snapshot");
  if (reply !== "OK") throw new Error(`The snapshot failed: ${reply}`);
}

async function compare(server: Server, data: Dataset, seconds: number): Promise<Row["figures"]> {
  const filled = await fill(server, data);
  const load = overwrites(data);
  // Freshly filled flash needs no defragmentation, which the two timed runs must pay for alike.
  await measure(server, "warm-up", { ...load, seed: 3, seconds: WARM_UP_FILLS * filled.seconds });
  const plain = announce("overwrites", await measure(server, "overwrites", { ...load, seconds }));
  const rssBeforeMib = server.usage.rssMib();
  server.usage.resetPeakRss();
  const during = () => takeSnapshot(server);
  const busy = await measure(server, "snapshot", { ...load, seed: 2 }, { during });
  announce("overwrites during a snapshot", busy);
  const peakRssMib = server.usage.peakRssMib();
  return {
    plainSets: plain.perSecond,
    snapshotSets: busy.perSecond,
    speedPercent: (100 * busy.perSecond) / plain.perSecond,
    addedRssMib: peakRssMib - rssBeforeMib,
    seconds: busy.seconds,
    peakRssMib,
  };
}

function exercise(data: Dataset, onFlash: boolean, settings: Settings): Promise<Row> {
  const name = `${formatBytes(dataBytes(data))} ${onFlash ? "on flash" : "in RAM"}`;
  log(name);
  const roomyMib = roomyFlashMib(data);
  const memoryMib = onFlash ? settings.flashMemory : roomyMib;
  const neededBytes = dataBytes(data) + (onFlash ? roomyMib * MIB : 0);
  return withFolder(settings.dir, neededBytes, (folder) => {
    const file = join(folder, "snapshot");
    const flash = onFlash ? { folder, sizeMib: roomyMib } : undefined;
    const setup = { memoryMib, flash, flags: ["--snapshot-file", file] };
    return Server.with(settings.contenders.ours, setup, async (server) => {
      const figures = await compare(server, data, settings.seconds * settings.repeats);
      const fileMegabytes = statSync(file).size / 1e6;
      return { name, isOurs: true, figures: { ...figures, fileMegabytes, memoryMib } };
    });
  });
}

export const snapshot: Workload = async (settings) => {
  const rows: Row[] = [];
  for (const onFlash of [false, true]) {
    for (const bytes of settings.snapshotBytes) {
      rows.push(await exercise(datasetOf(bytes, settings.flashValueBytes), onFlash, settings));
    }
  }
  const setup =
    `Random overwrites of ${formatNumber(settings.flashValueBytes)} B values at full speed, ` +
    "after a warm-up: alone, and then from the `snapshot` command until its `OK`. " +
    "Added RSS is the peak in that time, less the RSS just before.";
  return [{ id: "snapshot", title: "Snapshot under load", setup, columns: COLUMNS, rows }];
};

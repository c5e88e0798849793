/** What the flash tier writes, takes up and keeps, on a real file. */

import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { readStats, requireStat } from "../harness/client";
import type { Dataset } from "../harness/generator";
import { announce, datasetOf, fill, measure, overwrites, readBack } from "../harness/measure";
import { log } from "../harness/progress";
import type { Server } from "../harness/server";
import { formatNumber, MIB } from "../harness/units";
import { withFlash, type Check, type Context } from "./context";
import { expect, expectAllHits } from "./verdict";

const VALUE_SIZES = [64, 100, 1030, 2050, 4097, 20_000, 140_000, 530_000, 1_000_000];
const MAX_AMPLIFICATION = 2;
const NEWEST_SHARE = 0.75;
const LIVE_SHARE = 0.47;
const IDLE_SECONDS = 15;

function sizes({ shrink }: Context) {
  return { memoryMib: Math.ceil(128 / shrink), sizeMib: Math.ceil(1024 / shrink) };
}

export const amplification: Check = async (context) => {
  const setup = sizes(context);
  for (const valueBytes of VALUE_SIZES) {
    const what = `${formatNumber(valueBytes)} B values`;
    log(what);
    // As much as the file holds at the worst allowed amplification, and the index at 100 B a key.
    const keysOnFlash = (0.4 * setup.sizeMib * MIB) / valueBytes;
    const keys = Math.ceil(Math.min(keysOnFlash, (setup.memoryMib * MIB) / 100));
    await withFlash(context, setup, async (server) => {
      await fill(server, { keys, valueBytes });
      await server.untilQuiet();
      const stats = await readStats(server.address);
      // Only values that reached flash count, or those left in RAM would flatter both ratios.
      const onFlashBytes = requireStat(stats, "tiered_entries") * valueBytes;
      const written = server.usage.writtenBytes() / onFlashBytes;
      const space = requireStat(stats, "tiered_allocated_bytes") / onFlashBytes;
      for (const [kind, ratio] of Object.entries({ write: written, space })) {
        const claim = `${kind} amplification must be from 1 to under ${MAX_AMPLIFICATION}`;
        expect(ratio >= 1 && ratio < MAX_AMPLIFICATION, `${what}: ${claim}: ${ratio.toFixed(3)}`);
      }
      expectAllHits(await readBack(server, { keys, valueBytes }), what);
    });
  }
};

/** Fills the file almost to half, then overwrites at random until it has gone round three times. */
async function churn(server: Server, folder: string, sizeMib: number, valueBytes: number) {
  const fileBytes = sizeMib * MIB;
  const ledger = join(folder, "ledger");
  const data: Dataset = { ...datasetOf(LIVE_SHARE * fileBytes, valueBytes), ledger };
  await fill(server, data);
  const requests = Math.ceil((3 * fileBytes) / valueBytes);
  announce("overwrites", await measure(server, "overwrites", { ...overwrites(data), requests }));
  return data;
}

export const overwrite: Check = async (context) => {
  const setup = sizes(context);
  for (const valueBytes of [1000, 4000, 140_000]) {
    await withFlash(context, setup, async (server, folder) => {
      const data = await churn(server, folder, setup.sizeMib, valueBytes);
      const what = `overwritten ${formatNumber(valueBytes)} B values in ${100 * LIVE_SHARE}%`;
      expectAllHits(await readBack(server, data), `${what} of the file`);
    });
  }
};

/** The file is fragmented first, so that defragmentation has something to come to rest from. */
export const idle: Check = async (context) => {
  const setup = sizes(context);
  await withFlash(context, setup, async (server, folder) => {
    await churn(server, folder, setup.sizeMib, 4000);
    expect(await server.untilQuiet(2000), "writes must stop once the load does");
    const { usage } = server;
    const [bytesBefore, cpuBefore] = [usage.writtenBytes(), usage.cpuSeconds()];
    await sleep(IDLE_SECONDS * 1000);
    const writtenBytes = usage.writtenBytes() - bytesBefore;
    const cpu = `${formatNumber((usage.cpuSeconds() - cpuBefore) * 1000)} ms of CPU`;
    const found = `${formatNumber(writtenBytes)} B and ${cpu} in ${IDLE_SECONDS} s`;
    expect(writtenBytes === 0, `an idle server must write nothing: ${found}`);
  });
};

export const newest: Check = async (context) => {
  const setup = sizes(context);
  const fileBytes = setup.sizeMib * MIB;
  for (const valueBytes of [4000, 140_000]) {
    await withFlash(context, setup, async (server) => {
      const all = datasetOf(3 * fileBytes, valueBytes);
      await fill(server, all);
      await server.untilQuiet();
      const recent = datasetOf(NEWEST_SHARE * fileBytes, valueBytes);
      const found = await readBack(server, { ...recent, firstKey: all.keys - recent.keys });
      const what = `the newest ${100 * NEWEST_SHARE}% of the file's size`;
      expectAllHits(found, `${formatNumber(valueBytes)} B values in ${what}`);
    });
  }
};

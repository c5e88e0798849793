import type { Dataset, Load } from "../harness/generator";
import { fill, medianRun } from "../harness/measure";
import { Server, type Contender, type Target } from "../harness/server";
import { MIB } from "../harness/units";
import type { Column, RowOf, Table } from "../report/table";
import { describeData, describeTiming, inTurn, labelOf, labelOfAddress } from "./settings";
import type { Settings, Workload } from "./settings";

const PIPELINE_DEPTH = 32;

const COLUMNS = {
  gets: { heading: "Gets/s", chart: "higher is better" },
  getP99Us: { heading: "Get p99, µs", chart: "lower is better" },
  pipelinedGets: { heading: "Pipelined gets/s", chart: "higher is better" },
  pipelinedSets: { heading: "Pipelined sets/s", chart: "higher is better" },
  hitPercent: { heading: "Hits, %", decimals: 1 },
  getCpuUs: { heading: "CPU per get, µs", decimals: 1 },
  serverBusyPercent: { heading: "Server busy, %" },
  generatorBusyPercent: { heading: "Generator busy, %" },
  memoryMib: { heading: "-m, MiB" },
  peakRssMib: { heading: "Peak RSS, MiB" },
} satisfies Record<string, Column>;

type Figures = RowOf<typeof COLUMNS>["figures"];

async function exercise(target: Target, data: Dataset, settings: Settings): Promise<Figures> {
  await fill(target, data);
  const single: Load = { ...data, pattern: "uniform" };
  const pipelined: Load = { ...single, depth: PIPELINE_DEPTH };
  const gets = await medianRun(target, "gets", single, settings);
  const manyGets = await medianRun(target, "pipelined gets", pipelined, settings);
  const sets = { ...pipelined, setPercent: 100 };
  const manySets = await medianRun(target, "pipelined sets", sets, settings);
  return {
    gets: gets.perSecond,
    getP99Us: gets.p99Us,
    pipelinedGets: manyGets.perSecond,
    pipelinedSets: manySets.perSecond,
    hitPercent: (100 * (gets.hits + manyGets.hits)) / (gets.requests + manyGets.requests),
    getCpuUs: gets.serverCpuUs,
    serverBusyPercent: gets.serverCpuUs && (100 * gets.serverCpuUs * gets.perSecond) / 1e6,
    generatorBusyPercent: gets.generatorBusyPercent,
    peakRssMib: target.usage?.peakRssMib(),
  };
}

async function compare(
  settings: Settings,
  contenders: Contender[],
  threads: number,
): Promise<Omit<Table, "id" | "title">> {
  const data = { keys: settings.ramKeys, valueBytes: settings.ramValueBytes };
  const memoryMib = Math.max(1024, Math.ceil((2 * data.keys * (data.valueBytes + 100)) / MIB));
  const { server: address } = settings;
  const rows = address
    ? [{ ...labelOfAddress(address), figures: await exercise({ address }, data, settings) }]
    : await inTurn(contenders, (contender) =>
        Server.with(contender, { memoryMib, threads }, async (server) => ({
          ...labelOf(contender),
          figures: { ...(await exercise(server, data, settings)), memoryMib },
        })),
      );
  const load = `uniform keys, 64 connections, pipelines of ${PIPELINE_DEPTH}`;
  return {
    setup: `${describeData(data)}, ${load}. ${describeTiming(settings)}`,
    columns: COLUMNS,
    rows,
  };
}

export const ram: Workload = async (settings) => {
  const { ours, portable, memcached } = settings.contenders;
  const title = settings.server ? "RAM" : "RAM, one core";
  return [{ id: "ram", title, ...(await compare(settings, [ours, portable, memcached], 1)) }];
};

export const threads: Workload = async (settings) => {
  const { ours, memcached } = settings.contenders;
  const title = "RAM, two threads, not pinned";
  return [{ id: "threads", title, ...(await compare(settings, [ours, memcached], 2)) }];
};

/** Scenarios whose data fits in RAM. */

import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { confined, type Contender } from "../harness/contenders";
import type { Dataset, Load } from "../harness/generator";
import { fill } from "../harness/measure";
import { withFolder } from "../harness/resources";
import { Sheet } from "../report/sheet";
import { cpuPer, paced, rate, recordMemory } from "./gauges";
import { describeData, scaled, withServers } from "./scenario";
import type { Lease, Scenario, Settings } from "./scenario";
import { takeTurns, type Trial } from "./turns";

const DEPTH = 32;
const PACED_GETS_PER_SECOND = 30_000;
const LARGE_VALUE_BYTES = 200_000;
const ONE_CORE = { threads: 1 };

const smallValues = (settings: Settings, keys = 1e6): Dataset => ({
  keys: scaled(keys, settings),
  valueBytes: 100,
});

const largeValues = (settings: Settings): Dataset => ({
  keys: scaled(1000, settings),
  firstKey: 1e10,
  valueBytes: LARGE_VALUE_BYTES,
});

const gets = (data: Dataset): Load => ({ ...data, pattern: "uniform" });
const fewAtOnce = (data: Dataset): Load => ({ ...gets(data), connections: 16 });

interface Plan {
  title: string;
  setup: string;
  contenders: Contender[];
  lease: Partial<Lease>;
  data: Dataset[];
  trials: Trial[];
  showsMemory?: boolean;
}

function run(plan: Plan, settings: Settings): Promise<Sheet> {
  const { title, setup, contenders, data, trials } = plan;
  const sheet = new Sheet(title, `${data.map(describeData).join(" and ")}. ${setup}`, contenders);
  const lease = { memoryMib: Math.max(256, scaled(1024, settings)), ...plan.lease };
  return withServers(contenders, lease, settings, async (servers) => {
    for (const server of servers) for (const part of data) await fill(server, part);
    await takeTurns(sheet, servers, trials, settings);
    if (plan.showsMemory) for (const server of servers) recordMemory(sheet, server);
    return sheet;
  });
}

function everydayPlan(settings: Settings, isHeadline: boolean) {
  const data = smallValues(settings);
  const pipelined = { ...gets(data), depth: DEPTH };
  const trials = [
    { load: gets(data), gauges: [rate("Gets/s", isHeadline)] },
    { load: pipelined, gauges: [rate("Pipelined gets/s", isHeadline)] },
    { load: { ...pipelined, multiget: true }, gauges: [rate("Multi-get keys/s")] },
    { load: { ...pipelined, setPercent: 100 }, gauges: [rate("Pipelined sets/s", isHeadline)] },
    paced(data, PACED_GETS_PER_SECOND),
  ];
  return { contenders: settings.lineUps.inRam, data: [data], trials, showsMemory: true };
}

export const threads: Scenario = async (settings) => {
  const setup =
    "No `-t`: memcached runs 4 threads, and the others one for each core. They share the cores " +
    `with the load. Pipelines and multi-gets are of ${DEPTH}.`;
  const plan = { ...everydayPlan(settings, true), title: "RAM, default threads", setup, lease: {} };
  return [await run(plan, settings)];
};

export const ram: Scenario = async (settings) => {
  const setup = `Pipelines and multi-gets are of ${DEPTH}.`;
  const plan = { ...everydayPlan(settings, false), title: "RAM, one core", setup, lease: ONE_CORE };
  return [await run(plan, settings)];
};

export function ramInContainer(settings: Settings): Promise<Sheet> {
  const data = smallValues(settings);
  const plan = {
    title: "RAM, io_uring denied",
    setup: "A seccomp filter denies io_uring to every server, as Docker does by default.",
    contenders: settings.lineUps.inRam.map(confined),
    lease: ONE_CORE,
    data: [data],
    trials: [
      { load: gets(data), gauges: [rate("Gets/s")] },
      { load: { ...gets(data), depth: DEPTH }, gauges: [rate("Pipelined gets/s")] },
      paced(data, PACED_GETS_PER_SECOND),
    ],
  };
  return run(plan, settings);
}

export const large: Scenario = async (settings) => {
  const data = largeValues(settings);
  const plan = {
    title: "Large values",
    setup: "16 connections.",
    contenders: settings.lineUps.inRam,
    lease: ONE_CORE,
    data: [data],
    trials: [
      { load: fewAtOnce(data), gauges: [rate("Gets/s"), cpuPer("get")] },
      { load: { ...fewAtOnce(data), setPercent: 100 }, gauges: [rate("Sets/s"), cpuPer("set")] },
    ],
  };
  return [await run(plan, settings)];
};

function reconnecting(data: Dataset): Trial {
  const gauges = [rate("Connections/s"), cpuPer("connection")];
  return { load: { ...fewAtOnce(data), reconnect: true }, gauges, warmUpTurns: 6 };
}

export const reconnects: Scenario = async (settings) => {
  const data = smallValues(settings, 100_000);
  const plan = {
    title: "Reconnects",
    setup: "Each of 16 clients connects, gets one key and resets the connection.",
    contenders: settings.lineUps.inRam,
    lease: ONE_CORE,
    data: [data],
    trials: [reconnecting(data)],
  };
  return [await run(plan, settings)];
};

export const tls: Scenario = (settings) =>
  withFolder(settings.dir, 0, async (folder) => {
    const tlsPath = join(folder, "server.pem");
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bench";
    const files = ["-keyout", tlsPath, "-out", tlsPath];
    execFileSync("openssl", [...request.split(" "), ...files], { stdio: "pipe" });
    const [small, big] = [smallValues(settings, 100_000), largeValues(settings)];
    const plan = {
      title: "TLS",
      setup: "TLS 1.3 with AES-128-GCM and a P-256 certificate. No session is resumed.",
      contenders: settings.lineUps.withMemcached,
      lease: { ...ONE_CORE, tlsPath },
      data: [small, big],
      trials: [
        { load: gets(small), gauges: [rate("Gets/s"), cpuPer("get")] },
        { load: fewAtOnce(big), gauges: [rate("Large gets/s"), cpuPer("large get")] },
        reconnecting(small),
      ],
    };
    return [await run(plan, settings)];
  });

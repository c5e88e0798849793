/** The figures that several scenarios share. */

import type { Dataset } from "../harness/generator";
import type { Server } from "../harness/server";
import { formatNumber } from "../harness/units";
import type { Sheet } from "../report/sheet";
import type { Gauge, Trial } from "./turns";

/** Hits and stores a second. A miss or a refusal is cheap, and counts for nothing. */
export function rate(label: string, isHeadline = false): Gauge {
  return {
    figure: { label, better: "higher", isHeadline },
    read: ({ hits, stored, seconds }) => (hits + stored) / seconds,
    isRate: true,
  };
}

export function cpuPer(what: string): Gauge {
  return {
    figure: { label: `CPU per ${what}, µs`, better: "lower", decimals: 1 },
    read: ({ serverCpuUs }) => serverCpuUs,
  };
}

/** Gets at a pace that every server can keep: what each costs, and how long it takes. */
export function paced(data: Dataset, perSecond: number): Trial {
  const pace = `at ${formatNumber(perSecond / 1000)}k/s`;
  const latency = (name: "p50" | "p99"): Gauge => ({
    figure: { label: `${name} ${pace}, µs`, better: "lower" },
    read: (turn) => turn[`${name}Us`],
  });
  return {
    load: { ...data, pattern: "uniform", rate: perSecond },
    gauges: [cpuPer(`get ${pace}`), latency("p50"), latency("p99")],
  };
}

export function recordMemory(sheet: Sheet, { name, usage }: Server): void {
  sheet.record(name, { label: "Peak RSS, MiB", better: "lower" }, usage.peakRssMib());
}

import { join } from "node:path";
import { text } from "node:stream/consumers";
import { dataBytes } from "../harness/measure";
import { SERVER_CORE } from "../harness/proc";
import { log } from "../harness/progress";
import { isInstalled, launch, withFolder } from "../harness/resources";
import { formatBytes, formatNumber, MIB } from "../harness/units";
import type { Column, RowOf } from "../report/table";
import type { Workload } from "./settings";

const COLUMNS = {
  operations: { heading: "Operations/s" },
  megabytes: { heading: "MB/s" },
  p99Us: { heading: "p99, µs" },
} satisfies Record<string, Column>;

/** The write comes first and covers the whole file, so that no read lands in a hole. */
const JOBS = [
  { name: "128 KiB sequential writes, 8 at once", rw: "write", bs: "128k", iodepth: 8 },
  { name: "4 KiB random reads, 64 at once", rw: "randread", bs: "4k", iodepth: 64 },
  { name: "4 KiB random reads, one at a time", rw: "randread", bs: "4k", iodepth: 1 },
];

interface FioSide {
  iops: number;
  bw_bytes: number;
  clat_ns: { percentile: Record<string, number> };
}

async function fio(options: Record<string, string | number>): Promise<FioSide> {
  const all = {
    name: "limit",
    ioengine: "io_uring",
    direct: 1,
    "output-format": "json",
    ...options,
  };
  const args = Object.entries(all).map(([name, value]) => `--${name}=${value}`);
  const child = launch(["fio", ...args], SERVER_CORE);
  const [output, { status, stderr }] = await Promise.all([text(child.process.stdout), child.ended]);
  if (status !== 0) throw new Error(`fio ended with ${status}: ${stderr}`);
  const report = JSON.parse(output) as { jobs: Record<"read" | "write", FioSide>[] };
  return report.jobs[0][options.rw === "write" ? "write" : "read"];
}

export const disk: Workload = async (settings) => {
  if (!isInstalled("fio")) {
    log("skipped: fio is not installed");
    return [];
  }
  const data = { keys: Math.max(...settings.flashKeys), valueBytes: settings.flashValueBytes };
  const size = Math.ceil(dataBytes(data) / MIB) * MIB;
  const runtime = `${Math.ceil(settings.seconds * settings.repeats * 1000)}ms`;
  const rows: RowOf<typeof COLUMNS>[] = [];
  await withFolder(settings.dir, size, async (folder) => {
    const filename = join(folder, "fio").replaceAll(":", "\\:");
    for (const { name, ...job } of JOBS) {
      const timed: Record<string, string | number> =
        job.rw === "write" ? {} : { time_based: 1, runtime };
      const { iops, bw_bytes, clat_ns } = await fio({ filename, size, ...job, ...timed });
      log(`  ${name}: ${formatNumber(iops)}/s`);
      const p99Us = clat_ns.percentile["99.000000"] / 1000;
      const figures = { operations: iops, megabytes: bw_bytes / 1e6, p99Us };
      rows.push({ name, isOurs: false, figures });
    }
  });
  const setup = `fio on the server's core, with io_uring and direct I/O, in ${formatBytes(size)}.`;
  return [{ id: "disk", title: "The disk's own limit", setup, columns: COLUMNS, rows }];
};

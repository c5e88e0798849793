import type { Address } from "../harness/client";
import type { Contenders } from "../harness/contenders";
import type { Dataset } from "../harness/generator";
import { dataBytes, roomyFlashMib, type Timing } from "../harness/measure";
import { log } from "../harness/progress";
import { withFolder } from "../harness/resources";
import { Server, type Contender } from "../harness/server";
import { formatBytes, formatNumber, MIB } from "../harness/units";
import type { Table } from "../report/table";

/** `npm run bench -- --help` describes the options that these come from. */
export interface Settings extends Timing {
  contenders: Contenders;
  server?: Address;
  dir: string;
  ramKeys: number;
  ramValueBytes: number;
  flashKeys: number[];
  flashValueBytes: number;
  flashMemory: number;
  overloadBytes: number;
  densityMemory: number;
  missesMemory: number;
  restartKeys: number;
  snapshotBytes: number[];
}

export type Workload = (settings: Settings) => Promise<Table[]>;

/** One at a time, so that no server competes with another. */
export async function inTurn<R>(
  contenders: Contender[],
  run: (contender: Contender) => Promise<R | R[]>,
): Promise<R[]> {
  const rows: R[] = [];
  for (const contender of contenders) {
    log(contender.name);
    rows.push(...([await run(contender)].flat() as R[]));
  }
  return rows;
}

/** Lends a server with more than enough flash for `data`. */
export function withFlashServer<T>(
  contender: Contender,
  { dir, memoryMib, data }: { dir: string; memoryMib: number; data: Dataset },
  use: (server: Server, folder: string) => Promise<T>,
): Promise<T> {
  const sizeMib = roomyFlashMib(data);
  return withFolder(dir, sizeMib * MIB, (folder) =>
    Server.with(contender, { memoryMib, flash: { folder, sizeMib } }, (server) =>
      use(server, folder),
    ),
  );
}

export function labelOf({ name, isOurs }: Contender): { name: string; isOurs: boolean } {
  return { name, isOurs };
}

export function labelOfAddress({ host, port }: Address): { name: string; isOurs: boolean } {
  return { name: `${host}:${port}`, isOurs: false };
}

export function describeData(data: Dataset): string {
  const values = `${formatNumber(data.keys)} values of ${formatNumber(data.valueBytes)} B`;
  return `${values} (${formatBytes(dataBytes(data))})`;
}

export function describeTiming({ repeats, seconds }: Timing): string {
  return `Each timed figure is from the median of ${repeats} runs of ${seconds} s.`;
}

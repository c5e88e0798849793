import type { Contender, LineUps, ServerSetup } from "../harness/contenders";
import type { Dataset } from "../harness/generator";
import { dataBytes } from "../harness/measure";
import { withFolder } from "../harness/resources";
import { Server } from "../harness/server";
import { formatBytes, formatNumber, MIB } from "../harness/units";
import type { Sheet } from "../report/sheet";
import type { Timing } from "./turns";

/** With less, Extstore has no room for its slab classes. */
const MEMORY_MIN_MIB = 32;

export interface Settings extends Timing {
  lineUps: LineUps;
  dir: string;
  /** Multiplies the data, the memory and the number of requests. */
  scale: number;
}

export type Scenario = (settings: Settings) => Promise<Sheet[]>;

export const scaled = (count: number, { scale }: Settings) => Math.ceil(count * scale);

export const scaledMib = (mib: number, settings: Settings) =>
  Math.max(MEMORY_MIN_MIB, scaled(mib, settings));

/** For turns that take seconds each, and need a fresh server or a whole snapshot. */
export const longRounds = ({ rounds }: Settings) => Math.ceil(rounds / 3);

export interface Lease extends Omit<ServerSetup, "flash"> {
  /** Gives each server a flash of this size, in a folder of its own. */
  flashMib?: number;
}

/** Lends a running server for each contender, all at once. */
export function withServers<T>(
  contenders: Contender[],
  lease: Lease,
  settings: Settings,
  use: (servers: Server[]) => Promise<T>,
): Promise<T> {
  if (contenders.length === 0) return use([]);
  const [first, ...rest] = contenders;
  const { flashMib: sizeMib, ...setup } = lease;
  const start = (flash?: ServerSetup["flash"]) =>
    Server.with(first, { ...setup, flash }, (server) =>
      withServers(rest, lease, settings, (others) => use([server, ...others])),
    );
  if (sizeMib === undefined) return start();
  return withFolder(settings.dir, sizeMib * MIB, (folder) => start({ folder, sizeMib }));
}

export function describeData(data: Dataset): string {
  const values = `${formatNumber(data.keys)} values of ${formatNumber(data.valueBytes)} B`;
  return `${values} (${formatBytes(dataBytes(data))})`;
}

/** One line per second, in columns of bare numbers, for a pipe or a file. */

import { type Rates, figure, getShares, ramBytes } from "./reading";
import type { StatValues } from "./stats-client";

const MIB = 1024 * 1024;
const COLUMN_WIDTH = 9;

const share = (value: number) => (100 * (value || 0)).toFixed(1);

const COLUMNS: Record<string, (rates: Rates, stats: StatValues) => string> = {
  time: (_, stats) => figure(stats, "time").toFixed(),
  "gets/s": (rates) => rates.gets.toFixed(),
  "ram%": (rates) => share(getShares(rates).ram),
  "flash%": (rates) => share(getShares(rates).flash),
  "miss%": (rates) => share(getShares(rates).miss),
  "sets/s": (rates) => rates.sets.toFixed(),
  "lost/s": (rates) => rates.losses.toFixed(),
  items: (_, stats) => figure(stats, "curr_items").toFixed(),
  ram_MiB: (_, stats) => (ramBytes(stats) / MIB).toFixed(1),
  flash_MiB: (_, stats) => (figure(stats, "extstore_bytes_used") / MIB).toFixed(1),
  conns: (_, stats) => figure(stats, "curr_connections").toFixed(),
};

const align = ([time, ...cells]: string[]) =>
  [time.padEnd(10), ...cells.map((cell) => cell.padStart(COLUMN_WIDTH))].join(" ");

export const PLAIN_HEADER = align(Object.keys(COLUMNS));

export const plainLine = (rates: Rates, stats: StatValues): string =>
  align(Object.values(COLUMNS).map((cell) => cell(rates, stats)));

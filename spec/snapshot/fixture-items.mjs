/**
 * What the files of spec/fixtures hold. Those files never change, so nothing here may, and it uses
 * none of the other specs' values.
 */
import { later } from "./servers.mjs";

/** The calendar of the server that wrote them. */
export const WRITTEN_AT_SECONDS = Date.UTC(2020, 0, 1) / 1000;
export const DAY_SECONDS = 86_400;
export const FLUSH_AT_SECONDS = WRITTEN_AT_SECONDS + 1000 * DAY_SECONDS;
export const SERVER = { threads: 2, flash: "8m", flashOnly: true };
export const FILES = ["snapshot", "state", "flash-0000.dcf", "flash-0001.dcf"];

/** An environment in which a server starts at this time, whatever today is. */
export function startingAt(seconds) {
  return later(seconds - Date.now() / 1000);
}

function item(key, sizeBytes, fields) {
  const value = Buffer.alloc(sizeBytes, `${key};`);
  return { key, value, clientFlags: 0, expiresAt: 0, cas: `${1000 + sizeBytes}`, ...fields };
}

/** Enough keys for several segments, and values of every form, in RAM and on flash. */
export const ITEMS = [
  ...Array.from({ length: 2000 }, (_, index) => item(`small:${index}`, index % 100)),
  ...[4000, 4097, 17_000, 70_000, 300_000].map((size) => item(`large:${size}`, size)),
  item("k".repeat(250), 100),
  ...[5, 500].flatMap((size) => [
    item(`flags:${size}`, size, { clientFlags: 2 ** 32 - 1, cas: "18446744073709551615" }),
    item(`stale:${size}`, size, { isStale: true }),
    item(`day:${size}`, size, { expiresAt: WRITTEN_AT_SECONDS + DAY_SECONDS }),
    item(`year:${size}`, size, { expiresAt: WRITTEN_AT_SECONDS + 365 * DAY_SECONDS }),
    item(Buffer.from(`\0 \r\n${size}`).toString("base64"), size, { isBinary: true }),
  ]),
];

/**
 * From version 2, a folder `crowded` has a flash file with more keys than RAM could hold, the files of
 * a crash, and the state that was saved once those had been recovered. Every tenth item was deleted.
 */
export const CROWDED = {
  server: { memoryMiB: 2, flash: "16m" },
  args: ["-e", "state", "--crash-recovery"],
  items: Array.from({ length: 9000 }, (_, index) =>
    item(`${index}`.padEnd(240, "."), index < 8800 ? 64 : 9000, {
      cas: `${index + 1}`,
      isStale: index % 1000 === 1,
      isDeleted: index % 10 === 0,
    }),
  ),
};

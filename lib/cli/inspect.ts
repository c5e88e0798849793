/** `dashcached inspect FILE`. */

import { closeSync } from "node:fs";
import { causeOf } from "../base/errno";
import { OperatorError } from "../base/operator-error";
import { formatBytes } from "../base/format-bytes";
import { percentLogger } from "../server/saving/shard-jobs";
import { FileKind } from "../snapshot/header";
import { type SavedFile, openSavedFile } from "../snapshot/saved-file";
import { pendingFlushOf } from "../snapshot/summary";
import { type Contents, verify } from "../snapshot/verify";

/** Checks every byte of a snapshot or a state file, and returns the lines that describe it. */
export function inspect(path: string, log: (line: string) => void): string[] {
  let file: SavedFile | undefined;
  try {
    file = openSavedFile(path);
    const rows = describe(file, verify(file, percentLogger(`Checking ${path}`, log)));
    return [["File", path], ...rows].map(([name, text]) => `${`${name}:`.padEnd(15)}${text}`);
  } catch (error) {
    throw new OperatorError(`${path} fails the check: ${causeOf(error)}.`);
  } finally {
    if (file) closeSync(file.fd);
  }
}

function describe({ header, summary }: SavedFile, contents: Contents): string[][] {
  const { items, stubs, expiring, expired } = contents;
  const isState = header.kind === FileKind.STATE;
  const flushAtSeconds = pendingFlushOf(summary);
  const flashFiles = summary.flashFiles?.flat() ?? [];
  return [
    ["Kind", isState ? "state, for -e" : "snapshot, for --restore"],
    ["Format", `version ${header.version}, written by dashcached ${summary.writer}`],
    ["Moment", new Date(summary.savedAtMs).toISOString()],
    ["Size", `${formatBytes(header.fileBytes)} (${header.fileBytes} bytes)`],
    ["Shards", `${summary.shards.length}`],
    ["Items", isState ? `${items}, ${stubs} of them with their value on flash` : `${items}`],
    ...(contents.coldKeys === 0
      ? []
      : [["Cold keys", `${contents.coldKeys} of those, which the sizes below leave out`]]),
    ["Keys", formatBytes(contents.keyBytes)],
    [
      "Values",
      `${formatBytes(contents.valueBytes)}, the largest ${formatBytes(contents.largestValueBytes)}`,
    ],
    ["With expiry", `${expiring}, of which ${expired} have expired by now`],
    ...(flushAtSeconds === Infinity
      ? []
      : [["flush_all at", new Date(flushAtSeconds * 1000).toISOString()]]),
    ...flashFiles.map(({ path, sizeBytes }) => [
      "Flash file",
      `${path}, ${formatBytes(sizeBytes)}`,
    ]),
    ["Checksums", "all OK"],
  ];
}

/** The disk's side of a change of -t: old flash files are emptied into new ones, beside them. */

import { formatBytes } from "../../base/format-bytes";
import { OperatorError } from "../../base/operator-error";
import { FlashLayout } from "../../flash/flash-file";
import type { FlashDevice, FlashFiles } from "../../flash/files/flash-files";
import { FRUGAL_STEP_BYTES, type LockedFlashFile } from "../../flash/files/locked-flash-file";
import { filesystem } from "../../io/filesystem";
import {
  type OldLogs,
  Pace,
  readOldLogs,
  regionOf,
  releaseOldLogs,
  rowsOf,
} from "../../snapshot/old-logs";
import type { SavedFile } from "../../snapshot/saved-file";
import type { Config } from "../config";

/** A new file is ahead of its records by a step of growth, and by the regions that it keeps free. */
const SPARE_BYTES_PER_FILE = 3 * FRUGAL_STEP_BYTES;

export class FlashMove {
  readonly oldLogs: OldLogs;

  /** `oldFiles` are each saved shard's. It changes none of them. Throws a FileError. */
  constructor(saved: SavedFile, oldFiles: LockedFlashFile[][]) {
    this.oldLogs = readOldLogs(
      saved,
      oldFiles.map((files) => files.map(({ fd }) => fd)),
    );
  }

  /** What there is to read. */
  get sizeBytes(): number {
    return this.oldLogs.logs.reduce((sum, log) => sum + log.rowCount * log.geometry.regionBytes, 0);
  }

  /** Throws an OperatorError if the disk has too little free. */
  checkRoom({ devices }: FlashFiles, { threads, maxItemBytes }: Config): void {
    const regionBytes = Math.max(0, ...this.oldLogs.logs.map((log) => log.geometry.regionBytes));
    // These are in the new files before they have left the old.
    const twiceBytes = Pace.WINDOW_REGIONS * regionBytes + maxItemBytes;
    const lacks = devices.map((device) => {
      const neighbours = devices.filter((other) => other.filesystem === device.filesystem);
      const sum = (bytesOf: (device: FlashDevice) => number) =>
        neighbours.reduce((total, neighbour) => total + bytesOf(neighbour), 0);
      const limitBytes = sum(({ fileLimitBytes }) => threads * fileLimitBytes);
      const spareBytes = neighbours.length * threads * SPARE_BYTES_PER_FILE + twiceBytes;
      const oldFiles = neighbours.flatMap(({ files, leftovers }) => [...files, ...leftovers]);
      const heldBytes = oldFiles.reduce((total, file) => total + file.heldBytes, 0);
      const usedBytes = this.usedBytesOf(oldFiles);
      const freeBytes = device.files[0].freeBytes ?? Infinity;
      return canPunch(device.files[0])
        ? Math.min(limitBytes, spareBytes) - freeBytes - (heldBytes - usedBytes)
        : Math.min(limitBytes, spareBytes + usedBytes) - freeBytes;
    });
    const lackingBytes = Math.max(0, ...lacks);
    if (lackingBytes === 0) return;
    throw new OperatorError(
      `A change to -t ${threads} needs ${formatBytes(lackingBytes)} more of free disk. Free that much.`,
    );
  }

  /** Gives back the disk of the regions that hold nothing. */
  freeUnused({ devices }: FlashFiles): void {
    for (const file of devices.flatMap(({ files, leftovers }) => [...files, ...leftovers])) {
      const { offsets, regionBytes } = this.regionsIn(file);
      let fromBytes: number = FlashLayout.HEADER_BYTES;
      for (const offsetBytes of [...offsets.sort((a, b) => a - b), file.foundBytes]) {
        if (offsetBytes > fromBytes)
          filesystem.punchHole(file.fd, fromBytes, offsetBytes - fromBytes);
        fromBytes = offsetBytes + regionBytes;
      }
    }
  }

  release(): void {
    releaseOldLogs(this.oldLogs);
  }

  private usedBytesOf(files: LockedFlashFile[]): number {
    return files
      .map((file) => this.regionsIn(file))
      .reduce((sum, { offsets, regionBytes }) => sum + offsets.length * regionBytes, 0);
  }

  /** Where the regions lie that a file has in use. */
  private regionsIn({ fd }: LockedFlashFile): { offsets: number[]; regionBytes: number } {
    const log = this.oldLogs.logs.find(({ fds }) => fds.includes(fd));
    if (log === undefined) return { offsets: [], regionBytes: 0 };
    const rows = rowsOf(this.oldLogs);
    const offsets: number[] = [];
    for (let age = 0; age < log.rowCount; age++) {
      const region = regionOf(rows, log, age);
      if (region.fd === fd) offsets.push(region.offsetBytes);
    }
    return { offsets, regionBytes: log.geometry.regionBytes };
  }
}

/** A hole past the end changes nothing. */
function canPunch({ fd, foundBytes }: LockedFlashFile): boolean {
  return filesystem.punchHole(fd, foundBytes + FlashLayout.HEADER_BYTES, FlashLayout.HEADER_BYTES);
}

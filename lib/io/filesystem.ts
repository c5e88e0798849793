import { addon } from "./native";

export const UNKNOWN_SPACE = -1;

/** Failures are thrown with a `code`, as by `node:fs`. */
interface FilesystemAddon {
  /** What a user other than root may still take where that file lies, or UNKNOWN_SPACE. */
  freeSpaceBytes(fd: number): number;
  /** True if another process holds a lock of `fcntl`'s kind on the file. */
  hasRecordLock(fd: number): boolean;
  /** Gives a range of a file back to the disk. Returns false where that cannot be done. */
  punchHole(fd: number, offsetBytes: number, sizeBytes: number): boolean;
  /**
   * Maps the start of a file, whose disk must have been reserved. What is stored there outlives the
   * process, though not the kernel. `memory.unmap` ends the mapping.
   */
  mapFile(fd: number, sizeBytes: number): number;
}

export const filesystem = addon as FilesystemAddon;

/** What may already lie at a flash path, whose own files only begin with that name. */

import * as fs from "node:fs";
import { causeOf } from "../../base/errno";
import { OperatorError } from "../../base/operator-error";
import { filesystem } from "../../io/filesystem";

const STAT_BLOCK_BYTES = 512;
const TMPFS_TYPE = 0x01021994;

export const heldBytesOf = (stat: fs.Stats): number => stat.blocks * STAT_BLOCK_BYTES;

export const cannotKeepFlash = (prefix: string, problem: string, cure: string): OperatorError =>
  new OperatorError(`Cannot keep flash at ${prefix}: ${problem}. ${cure}`);

/** Extstore can use a raw device. Our files would lie beside its name, in /dev, which is RAM. */
export function refuseDevice(prefix: string, directory: string): void {
  const cure = "Make a filesystem on the disk, mount it, and name a file there.";
  const found = statOf(prefix, fs.statSync);
  if (found?.isBlockDevice() || found?.isCharacterDevice()) {
    throw cannotKeepFlash(prefix, "it is a device, and dashcached keeps flash in files", cure);
  }
  const devices = statOf("/dev", fs.statSync);
  const isInDev = devices !== undefined && statOf(directory, fs.statSync)?.dev === devices.dev;
  // In a chroot, /dev may be a folder like any other of the root filesystem.
  const isMounted = devices?.dev !== statOf("/", fs.statSync)?.dev;
  if (isInDev && isMounted && fs.statfsSync(directory).type === TMPFS_TYPE) {
    throw cannotKeepFlash(prefix, "its files would lie in /dev, which is RAM", cure);
  }
}

/** A file at exactly the flash path, such as Extstore leaves. */
export interface OldFile {
  /** What its removal would free. */
  heldBytes: number;
  /** A running Memcached holds a lock on it. */
  isInUse: boolean;
}

export function oldFileAt(path: string): OldFile | undefined {
  const stat = statOf(path, fs.lstatSync);
  if (!stat?.isFile() || stat.nlink !== 1 || stat.blocks === 0) return undefined;
  return { heldBytes: heldBytesOf(stat), isInUse: isLocked(path) };
}

export function removeOldFile(path: string): void {
  try {
    fs.rmSync(path, { force: true });
  } catch (error) {
    const problem = `the file of that name takes the room, and cannot be removed: ${causeOf(error)}`;
    throw cannotKeepFlash(path, problem, "Remove it, or lower the flash size.");
  }
}

function isLocked(path: string): boolean {
  let fd: number | undefined;
  try {
    fd = fs.openSync(path, "r");
    return filesystem.hasRecordLock(fd);
  } catch {
    // Extstore could not have opened it either, so it is nobody's to take over.
    return true;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

/** A path that cannot be reached is reported when its files are opened. */
function statOf(path: string, stat: (path: string) => fs.Stats): fs.Stats | undefined {
  try {
    return stat(path);
  } catch {
    return undefined;
  }
}

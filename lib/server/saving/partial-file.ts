import { randomInt } from "node:crypto";
import * as fs from "node:fs";
import { dirname } from "node:path";
import { promisify } from "node:util";
import { codeOf } from "../../base/errno";
import { isOwnFile, isTrustedFile } from "../../base/file-trust";
import type { SaveTarget } from "../../snapshot/frame-writer";
import type { FileKind } from "../../snapshot/header";
import { beginSavedFile, finishSavedFile } from "../../snapshot/saved-file";
import type { Summary } from "../../snapshot/summary";
import { directlyIfPossible } from "../../io/direct-io";
import { posix } from "../../io/posix";

const { O_CREAT, O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK, O_RDWR } = fs.constants;
const MODE = 0o600;
const IN_USE = "another server is using it";

/**
 * The file beside `path` in which its successor is written. It is locked, so two servers cannot
 * share one. Errors are those of `node:fs`, or have a clause as their message.
 */
export class PartialFile {
  /** True if one was there already: whoever made it did not end in order. */
  readonly wasAbandoned: boolean;
  private readonly partialPath: string;
  private readonly fd: number;
  private isCommitted = false;

  constructor(private readonly path: string) {
    const final = fs.lstatSync(path, { throwIfNoEntry: false });
    if (final?.isFile() === false) throw new Error("it is not a plain file");
    const partialPath = (this.partialPath = `${path}.partial`);
    this.wasAbandoned = fs.existsSync(partialPath);
    const fd = (this.fd = fs.openSync(
      partialPath,
      O_RDWR | O_CREAT | O_NOFOLLOW | O_NONBLOCK,
      MODE,
    ));
    try {
      posix.lockFile(fd);
      const stat = fs.fstatSync(fd);
      // Its last holder may have renamed it between our open and our lock.
      if (fs.lstatSync(partialPath, { throwIfNoEntry: false })?.ino !== stat.ino) {
        throw new Error(IN_USE);
      }
      // Whoever else can reach the file could read every value.
      if (!isPrivate(stat) && this.wasAbandoned) {
        throw new Error(`${partialPath} is in the way, and is not a file of ours`);
      }
      if (isOwnFile(stat)) fs.fchmodSync(fd, MODE);
      if (stat.size > 0) fs.ftruncateSync(fd, 0);
    } catch (error) {
      fs.closeSync(fd);
      throw codeOf(error) === "EAGAIN" ? new Error(IN_USE) : error;
    }
  }

  begin(kind: FileKind): SaveTarget {
    const salt = randomInt(-(2 ** 31), 2 ** 31);
    return directlyIfPossible(this.fd, () => beginSavedFile(this.fd, kind, salt));
  }

  /** Puts it in the old file's place, durably. Returns its size. */
  async commit(target: SaveTarget, kind: FileKind, summary: Summary): Promise<number> {
    const fileBytes = finishSavedFile(target, kind, summary);
    await promisify(fs.fdatasync)(this.fd);
    await fs.promises.rename(this.partialPath, this.path);
    this.isCommitted = true;
    await syncDirectoryOf(this.path);
    return fileBytes;
  }

  /** Removes it, unless it was committed. No write may be in flight. */
  async close(): Promise<void> {
    // One that cannot be removed is taken over by the next.
    if (!this.isCommitted) await fs.promises.unlink(this.partialPath).catch(() => undefined);
    await promisify(fs.close)(this.fd);
  }
}

export function isPrivate(stat: fs.Stats): boolean {
  return stat.isFile() && stat.nlink === 1 && isTrustedFile(stat);
}

export async function syncDirectoryOf(path: string): Promise<void> {
  const fd = fs.openSync(dirname(path), O_DIRECTORY);
  try {
    await promisify(fs.fsync)(fd);
  } finally {
    fs.closeSync(fd);
  }
}

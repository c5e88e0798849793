import * as fs from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { causeOf, codeOf } from "../../base/errno";
import { isTrustedFile, whyUntrusted } from "../../base/file-trust";
import { OperatorError } from "../../base/operator-error";
import type { FlashGeometry } from "../../flash/geometry";
import { isPrivate, syncDirectoryOf } from "./partial-file";
import { type RunRecord, decodeRun, digestOf, encodeRun } from "./run-record";

const { O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_RDWR } = fs.constants;
const RUN = "run";
const NEXT_RUN = "run.partial";
/** Nothing else in the folder is ever removed. */
const OUR_NAMES = /^(run|run\.partial|(notes|catalog)-\d+-[0-9a-f]+)$/;

export function notesName(shard: number, salt: number): string {
  return `notes-${shard}-${(salt >>> 0).toString(16)}`;
}

/** A catalog serves for as long as its shard has the same files, cut into the same regions. */
export function catalogName(
  shard: number,
  files: readonly { fileId: string }[],
  { regionBytes }: FlashGeometry,
): string {
  const ids = files.map(({ fileId }) => fileId);
  return `catalog-${shard}-${digestOf(`${ids.join()} ${regionBytes}`)}`;
}

/**
 * The folder beside the file of -e, with all that a recovery needs besides flash. Only whoever has
 * that file's lock may use it. Errors are those of `node:fs`, or have a clause as their message.
 */
export class CrashFolder {
  readonly path: string;

  constructor(statePath: string) {
    this.path = `${statePath}.crash`;
  }

  /** Throws an OperatorError if something that is not ours has its name. */
  checkPlace(): void {
    const stat = fs.lstatSync(this.path, { throwIfNoEntry: false });
    if (stat === undefined || (stat.isDirectory() && isTrustedFile(stat))) return;
    const problem = stat.isDirectory() ? whyUntrusted(stat) : "it is not a directory";
    throw new OperatorError(
      `Cannot use ${this.path} for --crash-recovery: ${problem}. Move it away, or give -e another name.`,
    );
  }

  /** Undefined unless the last run had crash recovery on, and did not stop in order. */
  readRun(): RunRecord | undefined {
    if (!this.has(RUN)) return undefined;
    const fd = this.openToRead(RUN);
    try {
      return decodeRun(fs.readFileSync(fd, "utf8"));
    } finally {
      fs.closeSync(fd);
    }
  }

  /** Puts it in the place of the last run's, durably. */
  async writeRun(run: RunRecord): Promise<void> {
    const fd = this.openToWrite(NEXT_RUN);
    try {
      fs.ftruncateSync(fd, 0);
      fs.writeFileSync(fd, encodeRun(run));
      await promisify(fs.fdatasync)(fd);
    } finally {
      fs.closeSync(fd);
    }
    fs.renameSync(join(this.path, NEXT_RUN), join(this.path, RUN));
    await Promise.all([syncDirectoryOf(join(this.path, RUN)), syncDirectoryOf(this.path)]);
  }

  has(name: string): boolean {
    return fs.existsSync(join(this.path, name));
  }

  openToRead(name: string): number {
    return this.open(name, O_RDONLY);
  }

  /**
   * The kernel may drop a mapped page that it has failed to write, which leaves an older one that
   * looks sound. Only a sync tells of that, and only once, so the file is removed if this throws.
   */
  checkWrittenBack(name: string, fd: number): void {
    try {
      fs.fdatasyncSync(fd);
    } catch (error) {
      fs.rmSync(join(this.path, name), { force: true });
      throw new Error(`the disk has not taken all of them: ${causeOf(error)}`, { cause: error });
    }
  }

  /** Creates the folder and the file, as far as they are missing. */
  openToWrite(name: string): number {
    fs.mkdirSync(this.path, { mode: 0o700, recursive: true });
    return this.open(name, O_RDWR | O_CREAT);
  }

  /** Removes all but what `keeps`. No later start finds a run whose record this removes. */
  async clear(keeps: (name: string) => boolean = () => false): Promise<void> {
    const { path } = this;
    if (fs.lstatSync(path, { throwIfNoEntry: false })?.isDirectory() !== true) return;
    if (!keeps(RUN) && this.has(RUN)) {
      fs.unlinkSync(join(path, RUN));
      await syncDirectoryOf(join(path, RUN));
    }
    const names = fs.readdirSync(path).filter((name) => OUR_NAMES.test(name) && !keeps(name));
    await Promise.all(names.map((name) => fs.promises.unlink(join(path, name))));
    if (fs.readdirSync(path).length === 0) fs.rmdirSync(path);
  }

  private open(name: string, flags: number): number {
    const fd = fs.openSync(join(this.path, name), flags | O_NOFOLLOW | O_NONBLOCK, 0o600);
    // Whoever else can write these files could bring back any old value.
    if (isPrivate(fs.fstatSync(fd))) return fd;
    fs.closeSync(fd);
    throw new Error(`${name} is not a file of ours`);
  }
}

export const isCatalog = (name: string): boolean => name.startsWith("catalog-");

export const isDiskFull = (error: unknown): boolean =>
  ["ENOSPC", "EDQUOT", "EFBIG"].includes(codeOf(error) ?? "");

export function crashFolderRefusal({ path }: CrashFolder, error: unknown): OperatorError {
  const cure = "Remove it, or give -e a name in a directory that this user can write to.";
  return new OperatorError(`Cannot use ${path}: ${causeOf(error)}. ${cure}`);
}

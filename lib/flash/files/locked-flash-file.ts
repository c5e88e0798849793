import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { promisify } from "node:util";
import { causeOf, codeOf } from "../../base/errno";
import { isOwnFile, isTrustedFile, whyUntrusted } from "../../base/file-trust";
import { OperatorError } from "../../base/operator-error";
import { type FlashFile, FlashLayout } from "../flash-file";
import { type FlashHeader, ID_BYTES, readHeader, writeHeader } from "./flash-header";
import { MIN_FILE_BYTES } from "./flash-limits";
import { heldBytesOf } from "./flash-place";
import { UNKNOWN_SPACE, filesystem } from "../../io/filesystem";
import { posix } from "../../io/posix";

const { O_CREAT, O_EXCL, O_NOFOLLOW, O_RDWR } = fs.constants;
const MODE = 0o600;
const MIN_PAGE_BYTES = 4096;
export const FRUGAL_STEP_BYTES = 4 * 1024 * 1024;
const INITIAL_BYTES = 256 * 1024 * 1024;

const newId = () => randomBytes(ID_BYTES).toString("hex");

/** A flash file that is known to be ours, and that no other server can take until it is closed. */
export class LockedFlashFile {
  /** What the last run left. Undefined if the file is new or its header is damaged. */
  readonly previous: FlashHeader | undefined;
  readonly isDamaged: boolean;
  /** What `reset` or `adopt` writes. */
  readonly header: FlashHeader;
  /** This run's own id. The header has it too, except from `continueRun` to `takeOver`. */
  readonly runId = newId();
  /** Its length, and the disk that it took, when it was opened. */
  readonly foundBytes: number;
  readonly heldBytes: number;
  /** Known after `reset` or `adopt`. */
  hasDirectIo = false;
  private pageBytes = MIN_PAGE_BYTES;

  /** Creates the file if it is missing, and changes nothing in one that exists. */
  static open(path: string, shard: number): LockedFlashFile {
    let fd: number | undefined;
    try {
      const isNew = fs.lstatSync(path, { throwIfNoEntry: false }) === undefined;
      fd = fs.openSync(path, O_RDWR | O_NOFOLLOW | (isNew ? O_CREAT | O_EXCL : 0), MODE);
      posix.lockFile(fd);
      return new LockedFlashFile(path, fd, shard, isNew);
    } catch (error) {
      if (fd !== undefined) fs.closeSync(fd);
      throw error instanceof OperatorError ? error : explain(path, error);
    }
  }

  private constructor(
    readonly path: string,
    readonly fd: number,
    shard: number,
    readonly isNew: boolean,
  ) {
    const stat = fs.fstatSync(fd);
    // Whoever else can reach the file could read every value, and forge them.
    if (!stat.isFile() || stat.nlink !== 1) {
      throw refusal(path, "it is not a plain file with one name", MOVE_IT);
    }
    if (!isNew && !isTrustedFile(stat)) throw refusal(path, whyUntrusted(stat), MOVE_IT);
    const found = readHeader(fd);
    if (found.kind === "foreign") throw refusal(path, "it holds data that is not ours", MOVE_IT);
    if (found.kind === "newer") {
      const problem = `a newer dashcached wrote it (format ${found.version})`;
      throw refusal(path, problem, "Upgrade, or remove the file to start empty.");
    }
    this.previous = found.kind === "valid" ? found.header : undefined;
    this.isDamaged = found.kind === "damaged";
    this.header = { shard, fileId: this.previous?.fileId ?? newId(), runId: this.runId };
    this.foundBytes = stat.size;
    this.heldBytes = heldBytesOf(stat);
  }

  /** Makes `adopt` keep the last run's id, for as long as that run's index is still true. */
  continueRun(): void {
    this.header.runId = this.previous?.runId ?? this.runId;
  }

  get isContinued(): boolean {
    return this.header.runId !== this.runId;
  }

  /** Ends that, so that no index of the last run matches the file any more. */
  takeOver(): void {
    this.header.runId = this.runId;
    try {
      writeHeader(this.fd, this.header, this.pageBytes);
    } catch (error) {
      throw explain(this.path, error);
    }
  }

  /** Begins a run that has no use for the contents. */
  reset(maxBytes: number): FlashFile {
    return this.beginRun(Math.min(INITIAL_BYTES, maxBytes), maxBytes);
  }

  /** Like `reset`, but the file takes disk only as it fills, until its `growBytes` is cleared. */
  resetFrugally(maxBytes: number): FlashFile {
    const sizeBytes = Math.min(FlashLayout.HEADER_BYTES + FRUGAL_STEP_BYTES, maxBytes);
    return { ...this.beginRun(sizeBytes, maxBytes), growBytes: FRUGAL_STEP_BYTES };
  }

  /** Begins a run that keeps the contents, as far as they lie within `maxBytes`. */
  adopt(maxBytes: number): FlashFile {
    return this.beginRun(Math.min(Math.max(INITIAL_BYTES, this.foundBytes), maxBytes), maxBytes);
  }

  get sizeBytes(): number {
    return fs.fstatSync(this.fd).size;
  }

  /** What its filesystem has left. Undefined if that keeps no count. */
  get freeBytes(): number | undefined {
    const bytes = filesystem.freeSpaceBytes(this.fd);
    return bytes === UNKNOWN_SPACE ? undefined : bytes;
  }

  async sync(): Promise<void> {
    try {
      await promisify(fs.fdatasync)(this.fd);
    } catch (error) {
      throw explain(this.path, error);
    }
  }

  close(): void {
    fs.closeSync(this.fd);
  }

  /** Unlinks it while it is still locked, so that it cannot be another server's by then. */
  remove(): void {
    try {
      fs.rmSync(this.path, { force: true });
    } catch (error) {
      throw explain(this.path, error);
    }
  }

  private beginRun(sizeBytes: number, maxBytes: number): FlashFile {
    const { path, fd } = this;
    try {
      if (isOwnFile(fs.fstatSync(fd))) fs.fchmodSync(fd, MODE);
      // The header goes first: a crash must not leave a file of zeros, which we would refuse.
      const pageBytes = (this.pageBytes = this.writeHeaderAsProbe());
      if (this.foundBytes > sizeBytes) fs.ftruncateSync(fd, sizeBytes);
      return { path, fd, pageBytes, sizeBytes: this.preallocate(sizeBytes), maxBytes };
    } catch (error) {
      throw explain(path, error);
    }
  }

  /**
   * Returns the smallest page that the device takes directly. Only a real write tells: some
   * filesystems accept O_DIRECT and then refuse every transfer.
   */
  private writeHeaderAsProbe(): number {
    for (let pageBytes = MIN_PAGE_BYTES; pageBytes <= FlashLayout.HEADER_BYTES; pageBytes *= 2) {
      try {
        posix.setDirectIo(this.fd, true);
        writeHeader(this.fd, this.header, pageBytes);
        this.hasDirectIo = true;
        return pageBytes;
      } catch (error) {
        if (codeOf(error) !== "EINVAL" && codeOf(error) !== "ENOTSUP") throw error;
      }
    }
    posix.setDirectIo(this.fd, false);
    writeHeader(this.fd, this.header, MIN_PAGE_BYTES);
    return MIN_PAGE_BYTES;
  }

  /** Returns the size that it came to. On a full disk, a file goes on with what it has. */
  private preallocate(wantedBytes: number): number {
    try {
      posix.allocateFile(this.fd, wantedBytes);
      return wantedBytes;
    } catch (error) {
      const isFull = codeOf(error) === "ENOSPC" || codeOf(error) === "EDQUOT";
      const keptBytes = Math.min(this.foundBytes, wantedBytes);
      const canGoOn = isFull ? keptBytes >= MIN_FILE_BYTES : codeOf(error) === "ENOTSUP";
      if (!canGoOn) throw error;
      const sizeBytes = isFull ? keptBytes : wantedBytes;
      fs.ftruncateSync(this.fd, sizeBytes);
      return sizeBytes;
    }
  }
}

const MOVE_IT = "Move it away, or choose another flash path.";

function refusal(path: string, problem: string, cure: string): OperatorError {
  return new OperatorError(`Cannot use the flash file ${path}: ${problem}. ${cure}`);
}

function explain(path: string, error: unknown): OperatorError {
  switch (codeOf(error)) {
    case "EAGAIN":
    case "EEXIST":
      return refusal(
        path,
        "another server holds it",
        "Stop that one, or choose another flash path.",
      );
    case "ELOOP":
      return refusal(path, "it is a symbolic link", "Name the real place as the flash path.");
    case "ENOENT":
    case "ENOTDIR":
      return refusal(path, "its directory does not exist", "Create or mount it.");
    case "EACCES":
    case "EPERM":
    case "EROFS":
      return refusal(path, causeOf(error), "Choose a flash path that this user can write to.");
    case "ENOSPC":
    case "EFBIG":
      return refusal(path, causeOf(error), "Free some space, or lower the flash size.");
    default:
      return refusal(path, causeOf(error), "Check the disk, or choose another flash path.");
  }
}

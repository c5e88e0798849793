import * as fs from "node:fs";
import { causeOf, codeOf } from "../../base/errno";
import { isTrustedFile, whyUntrusted } from "../../base/file-trust";
import { OperatorError } from "../../base/operator-error";
import { FileError } from "../../snapshot/file-error";
import { FileKind } from "../../snapshot/header";
import { type SavedFile, openSavedFile, readHeader } from "../../snapshot/saved-file";
import { type FlashIdentity, totalOf } from "../../snapshot/summary";
import type { Cluster } from "../cluster";
import { directlyIfPossible } from "../../io/direct-io";
import type { FlashFiles } from "../../flash/files/flash-files";
import { formatBytes } from "../../base/format-bytes";
import type { LockedFlashFile } from "../../flash/files/locked-flash-file";
import { bootMoment } from "./clock-step";
import { PartialFile, syncDirectoryOf } from "./partial-file";
import { awaitSave, countOf, secondsSince } from "./shard-jobs";

/**
 * The file of -e. It exists only from an orderly stop until the next start. In between, its
 * successor is kept locked: a second server could otherwise leave a state that the first outdates.
 */
export class StateFile {
  /** What the last stop saved, if it is whole as far as can be seen without reading it all. */
  saved: SavedFile | undefined;
  /** Otherwise, why not. */
  problem = "";
  private readonly partial: PartialFile;
  private isForeign = false;

  /** It leaves the last run's state as it is. */
  static async open(path: string, log: (line: string) => void): Promise<StateFile> {
    let file: StateFile | undefined;
    try {
      file = new StateFile(path, log);
      file.read();
      return file;
    } catch (error) {
      await file?.close();
      throw refusal(path, error);
    }
  }

  private constructor(
    readonly path: string,
    private readonly log: (line: string) => void,
  ) {
    this.partial = new PartialFile(path);
  }

  /** Makes sure that no later start finds it. `saved` can still be read until `release`. */
  async useUp(): Promise<void> {
    const { path } = this;
    try {
      if (!fs.existsSync(path)) return;
      if (this.isForeign) this.setAside();
      fs.unlinkSync(path);
      await syncDirectoryOf(path);
    } catch (error) {
      throw refusal(path, error);
    }
  }

  /** Gives back the disk that the old state took, in the background. */
  release(): void {
    if (this.saved) fs.close(this.saved.fd, () => undefined);
    this.saved = undefined;
  }

  /** Once no connection is left. The workers are of no more use afterwards. */
  async save(
    cluster: Pick<Cluster, "workers" | "version" | "nowMs">,
    flash: FlashFiles,
    hashSeed: [number, number],
    canRecover: boolean,
  ): Promise<void> {
    const { path, partial, log } = this;
    const startMs = performance.now();
    try {
      const target = partial.begin(FileKind.STATE);
      const moment = { savedAtMs: Math.floor(cluster.nowMs()), boot: bootMoment() };
      const jobs = cluster.workers.map((worker) => worker.saveState(target));
      // The device empties its cache meanwhile, which leaves little for the sync that counts.
      const synced = flash.sync();
      const saved = awaitSave(jobs, target.progress, `Saving the state ${path}`, log);
      await Promise.allSettled([synced, saved]);
      const [shards] = await Promise.all([saved, synced]);
      await flash.sync();
      const flashFiles = shards.map((_, shard) => flash.ofShard(shard).map(identityOf));
      const summary = { writer: cluster.version, ...moment, shards, hashSeed, flashFiles };
      const bytes = await partial.commit(target, FileKind.STATE, summary);
      const size = `${countOf(totalOf(shards, "items"))}, ${formatBytes(bytes)}`;
      log(`Saved the state ${path}: ${size}, in ${secondsSince(startMs)}.`);
    } catch (error) {
      const cause = causeOf(error).replace(/\.$/, "");
      const next = canRecover ? "will recover what is on flash" : "will be empty";
      throw new OperatorError(`Cannot save the state ${path}: ${cause}. The next start ${next}.`);
    }
  }

  async close(): Promise<void> {
    this.release();
    await this.partial.close();
  }

  private read(): void {
    const { path } = this;
    try {
      const saved = (this.saved = openSavedFile(path));
      if (saved.header.kind !== FileKind.STATE) {
        throw new Error("it is a snapshot, which only --restore loads");
      }
      const stat = fs.fstatSync(saved.fd);
      if (!isTrustedFile(stat)) throw new Error(whyUntrusted(stat));
      directlyIfPossible(saved.fd, () => readHeader(saved.fd));
    } catch (error) {
      if (error instanceof FileError) {
        this.isForeign = error.isForeign;
        this.problem = `${path} cannot be used: ${error.message}`;
      } else if (codeOf(error) === "ENOENT") {
        const why = this.partial.wasAbandoned ? "the last run did not stop in order, so " : "";
        this.problem = `${why}there is no saved state at ${path}`;
      } else {
        throw error;
      }
    }
  }

  /** It may be Memcached's memory file, or something that -e names by mistake. */
  private setAside(): void {
    for (let count = 1; ; count++) {
      const aside = `${this.path}.foreign${count === 1 ? "" : count}`;
      if (fs.existsSync(aside)) continue;
      fs.linkSync(this.path, aside);
      return this.log(`Moved ${this.path} to ${aside}. Remove it if you have no use for it.`);
    }
  }
}

export function identityOf({ path, header, sizeBytes }: LockedFlashFile): FlashIdentity {
  return { path, fileId: header.fileId, runId: header.runId, sizeBytes };
}

function refusal(path: string, error: unknown): OperatorError {
  const cure = "Give -e a name of its own, in a directory that this user can write to.";
  return new OperatorError(`Cannot use the state file ${path}: ${causeOf(error)}. ${cure}`);
}

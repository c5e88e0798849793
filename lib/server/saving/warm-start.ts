import { bug } from "../../base/bug";
import { formatBytes } from "../../base/format-bytes";
import { OperatorError } from "../../base/operator-error";
import type { FlashFiles } from "../../flash/files/flash-files";
import { FileError } from "../../snapshot/file-error";
import type { SavedFile } from "../../snapshot/saved-file";
import type { StartOutcome } from "../cluster";
import type { Config } from "../config";
import type { RemoteWorker } from "../control";
import type { ShardSetup } from "../worker-pool";
import { FlashMove } from "./flash-move";
import { Resumption } from "./resumption";
import { JobFailure, load } from "./shard-jobs";

/** A start from the state that an orderly stop saved. */
export class WarmStart extends Resumption {
  /** Set if the items go to another number of shards. */
  private move: FlashMove | undefined;

  constructor(
    private readonly saved: SavedFile,
    private readonly recoversCrashes: boolean,
    path: string,
    log: (line: string) => void,
  ) {
    super(saved.summary, path, log);
  }

  /**
   * Items are saved in the order of their hashes, in which they would reach new shards, and the parts
   * of their tables, one after another.
   */
  override get hashSeed(): [number, number] | undefined {
    if (this.move) return undefined;
    return super.hashSeed ?? bug("a state has no hash seed");
  }

  /** A move destroys the old flash files as it goes. */
  get isRepeatable(): boolean {
    return this.recoversCrashes && this.move === undefined;
  }

  openFlash(config: Config): FlashFiles | undefined {
    if (config.threads === this.shardCount) return this.openFiles(config);
    try {
      return this.openFiles(config, (flash, oldFiles) => {
        this.move = new FlashMove(this.saved, oldFiles);
        this.move.checkRoom(flash, config);
        return true;
      });
    } catch (error) {
      this.endMove();
      if (error instanceof FileError)
        return this.giveUp(`${this.path} cannot be used: ${error.message}`);
      if (!(error instanceof OperatorError)) throw error;
      return this.keepThreads(config, "which the state was saved with", error.message);
    }
  }

  override adopt(flash: FlashFiles): ShardSetup[] {
    if (!this.move) return super.adopt(flash);
    this.move.freeUnused(flash);
    return flash.replace().map((flashFiles) => ({ flashFiles, flashGeometry: undefined }));
  }

  async load(
    workers: readonly RemoteWorker[],
    flash: FlashFiles,
  ): Promise<StartOutcome | undefined> {
    const { saved, path, log, move } = this;
    if (move) {
      const copying =
        move.sizeBytes > 0 ? `, which copies ${formatBytes(move.sizeBytes)} of flash` : "";
      log(`Changing from -t ${this.shardCount} to -t ${workers.length}${copying}.`);
    }
    try {
      const passes = 1 + (move?.sizeBytes ?? 0) / (workers.length * saved.header.fileBytes);
      const how = { doing: `Loading the state ${path}`, passes, log };
      const { items, clause } = await load(saved, workers, how, (worker, source, shard) =>
        worker.loadState({ ...source, oldLogs: move?.oldLogs }, this.fileIndices.at(shard) ?? []),
      );
      log(`Warm start from ${path}: ${clause}.`);
      return { kind: "warm", items, mayBeStale: false };
    } catch (error) {
      if (!(error instanceof JobFailure)) throw error;
      return this.giveUp(`${path} cannot be used: ${error.message}`);
    } finally {
      this.endMove();
      flash.closeRetired();
    }
  }

  private endMove(): void {
    this.move?.release();
    this.move = undefined;
  }
}

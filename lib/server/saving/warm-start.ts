import { bug } from "../../base/bug";
import { formatBytes } from "../../base/format-bytes";
import { OperatorError } from "../../base/operator-error";
import { FlashFiles } from "../../flash/files/flash-files";
import type { LockedFlashFile } from "../../flash/files/locked-flash-file";
import type { FlashFile } from "../../flash/flash-file";
import { type FlashGeometry, geometryFor, regionsIn } from "../../flash/geometry";
import { FileError } from "../../snapshot/file-error";
import type { SavedFile } from "../../snapshot/saved-file";
import type { FlashIdentity } from "../../snapshot/summary";
import type { Config } from "../config";
import type { RemoteWorker } from "../control";
import { roomForCacheBytes } from "../process/footprint";
import type { ShardSetup } from "../worker-pool";
import { FlashMove } from "./flash-move";
import { JobFailure, load } from "./shard-jobs";

/** A log of fewer regions than this cannot be cleaned. */
const REGIONS_MIN = 8;

/** Brings a saved state and its flash files together again. A step that cannot logs why. */
export class WarmStart {
  /** By shard: the place of each saved flash file among the present ones. */
  private fileIndices: number[][] = [];
  /** Set if the items go to another number of shards. */
  private move: FlashMove | undefined;

  constructor(
    private readonly saved: SavedFile,
    private readonly path: string,
    private readonly log: (line: string) => void,
  ) {}

  /**
   * Undefined if a new one is needed. Items are saved in the order of their hashes, in which they
   * would reach the new shards, and the parts of their tables, one after another.
   */
  get hashSeed(): [number, number] | undefined {
    if (this.move) return undefined;
    return this.saved.summary.hashSeed ?? bug("a state has no hash seed");
  }

  /**
   * Opens the flash files and changes none. Returns them if the state can be loaded. Where the disk
   * does not allow a change of -t, `config` gets the saved number of threads, and a -m to suit.
   */
  openFlash(config: Config): FlashFiles | undefined {
    try {
      return this.openAsConfigured(config);
    } catch (error) {
      if (error instanceof FileError)
        return this.giveUp(`${this.path} cannot be used: ${error.message}`);
      if (!(error instanceof OperatorError) || config.threads === this.shardCount) throw error;
      return this.keepThreads(config, error.message);
    }
  }

  /** Begins the run, once the state is used up. */
  adopt(flash: FlashFiles): ShardSetup[] {
    if (this.move) {
      this.move.freeUnused(flash);
      return flash.replace().map((flashFiles) => ({ flashFiles, flashGeometry: undefined }));
    }
    return flash.adopt().map((flashFiles, shard) => {
      const { geometry } = this.saved.summary.shards[shard];
      if (geometry && suits(geometry, flashFiles)) return { flashFiles, flashGeometry: geometry };
      this.fileIndices[shard] = [];
      return { flashFiles, flashGeometry: undefined };
    });
  }

  /** Returns false if the state turns out to be damaged. The workers then hold part of it. */
  async load(workers: readonly RemoteWorker[], flash: FlashFiles): Promise<boolean> {
    const { saved, path, log, move } = this;
    if (move) {
      const copying =
        move.sizeBytes > 0 ? `, which copies ${formatBytes(move.sizeBytes)} of flash` : "";
      log(`Changing from -t ${this.shardCount} to -t ${workers.length}${copying}.`);
    }
    try {
      const passes = 1 + (move?.sizeBytes ?? 0) / (workers.length * saved.header.fileBytes);
      const how = { doing: `Loading the state ${path}`, passes, log };
      const result = await load(saved, workers, how, (worker, source, shard) =>
        worker.loadState({ ...source, oldLogs: move?.oldLogs }, this.fileIndices.at(shard) ?? []),
      );
      log(`Warm start from ${path}: ${result}.`);
      return true;
    } catch (error) {
      if (!(error instanceof JobFailure)) throw error;
      this.giveUp(`${path} cannot be used: ${error.message}`);
      return false;
    } finally {
      this.endMove(flash);
    }
  }

  private get shardCount(): number {
    return this.saved.summary.shards.length;
  }

  /** Each saved shard's files, if all are there as they were left. More may be. */
  private findFiles(flash: FlashFiles): LockedFlashFile[][] | undefined {
    const byShard: LockedFlashFile[][] = [];
    for (const identities of this.saved.summary.flashFiles ?? []) {
      const files = identities.map(({ fileId }) => flash.find(fileId));
      const problem = identities
        .map((identity, at) => mismatchOf(identity, files[at]))
        .find(Boolean);
      if (problem) return this.giveUp(`${this.path} does not match the flash files, as ${problem}`);
      byShard.push(files.flatMap((file) => file ?? []));
    }
    return byShard;
  }

  private openAsConfigured(config: Config): FlashFiles | undefined {
    const flash = new FlashFiles(config.flash?.devices ?? [], config.threads, this.log);
    let isUsable = false;
    try {
      const oldFiles = this.findFiles(flash);
      if (oldFiles === undefined) return undefined;
      if (config.threads === this.shardCount) {
        this.fileIndices = oldFiles.map((files, shard) =>
          files.map((file) => flash.ofShard(shard).indexOf(file)),
        );
        if (this.fileIndices.flat().includes(-1))
          return this.giveUp("the flash files have changed places");
      } else {
        this.move = new FlashMove(this.saved, oldFiles);
        this.move.checkRoom(flash, config);
      }
      isUsable = true;
      return flash;
    } finally {
      if (!isUsable) {
        this.endMove(flash);
        flash.removeNew();
        flash.close();
      }
    }
  }

  /** `obstacle` is whole sentences. */
  private keepThreads(config: Config, obstacle: string): FlashFiles | undefined {
    const threads = this.shardCount;
    const roomBytes =
      threads > config.threads ? roomForCacheBytes({ ...config, threads }) : Infinity;
    const memoryBytes = Math.min(config.memoryBytes, roomBytes);
    if (memoryBytes < 2 * config.maxItemBytes) {
      this.log(
        `Starting empty: the saved -t ${threads} does not fit the memory limit. ${obstacle}`,
      );
      return undefined;
    }
    const less =
      memoryBytes < config.memoryBytes ? `, and only -m ${formatBytes(memoryBytes)} beside it` : "";
    Object.assign(config, { threads, memoryBytes });
    const flash = this.openAsConfigured(config);
    if (flash)
      this.log(`Keeping -t ${threads}, which the state was saved with${less}. ${obstacle}`);
    return flash;
  }

  private endMove(flash: FlashFiles): void {
    this.move?.release();
    this.move = undefined;
    flash.closeRetired();
  }

  private giveUp(cause: string): undefined {
    this.log(`Starting empty: ${cause}.`);
    return undefined;
  }
}

function mismatchOf(saved: FlashIdentity, file: LockedFlashFile | undefined): string | undefined {
  if (file === undefined) return `${saved.path} is not among them or has been replaced`;
  if (file.previous?.runId !== saved.runId) return `another run has used ${file.path}`;
  return file.foundBytes < saved.sizeBytes ? `${file.path} has been cut short` : undefined;
}

/** Whether files can go on with the regions that they have. */
function suits(saved: FlashGeometry, files: FlashFile[]): boolean {
  const natural = geometryFor(files);
  if (saved.pageBytes < natural.pageBytes) return false;
  if (saved.regionBytes <= natural.regionBytes) return true;
  return files.every((file) => regionsIn(file.maxBytes, saved) >= REGIONS_MIN);
}

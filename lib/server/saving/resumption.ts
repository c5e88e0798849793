import { formatBytes } from "../../base/format-bytes";
import { FlashFiles } from "../../flash/files/flash-files";
import type { LockedFlashFile } from "../../flash/files/locked-flash-file";
import type { FlashFile } from "../../flash/flash-file";
import { type FlashGeometry, geometryFor, regionsIn } from "../../flash/geometry";
import type { FlashIdentity } from "../../snapshot/summary";
import type { StartOutcome } from "../cluster";
import type { Config } from "../config";
import type { RemoteWorker } from "../control";
import { roomForCacheBytes } from "../process/footprint";
import type { ShardSetup } from "../worker-pool";

/** A log of fewer regions than this cannot be cleaned. */
const REGIONS_MIN = 8;

/** What a state and the record of a crashed run both say of the flash that they need. */
export interface EarlierRun {
  shards: readonly { geometry?: FlashGeometry }[];
  hashSeed?: [number, number];
  flashFiles?: FlashIdentity[][];
}

/** Brings what an earlier run left and its flash files together again. A step that cannot logs why. */
export abstract class Resumption {
  /** By shard: the place of each of that run's flash files among the present ones. */
  protected fileIndices: number[][] = [];

  constructor(
    private readonly earlier: EarlierRun,
    protected readonly path: string,
    protected readonly log: (line: string) => void,
  ) {}

  /** Undefined if a new one is needed. */
  get hashSeed(): [number, number] | undefined {
    return this.earlier.hashSeed;
  }

  /**
   * Opens the flash files and changes none. Returns them if the items can be loaded. Where -t cannot
   * change, `config` gets the earlier number of threads, and a -m to suit.
   */
  abstract openFlash(config: Config): FlashFiles | undefined;

  /**
   * Known after `openFlash`. If true, what the earlier run left stays, and the flash files keep that
   * run's ids, until the next run is armed. So a crash in `load` loses nothing.
   */
  abstract get isRepeatable(): boolean;

  /** Begins the run. Unless it `isRepeatable`, a state must have been used up. */
  adopt(flash: FlashFiles): ShardSetup[] {
    const continued = this.isRepeatable ? (this.earlier.flashFiles ?? []).flat() : [];
    for (const { fileId } of continued) flash.find(fileId)?.continueRun();
    return flash.adopt().map((flashFiles, shard) => {
      const { geometry } = this.earlier.shards[shard];
      if (geometry && suits(geometry, flashFiles)) return { flashFiles, flashGeometry: geometry };
      this.fileIndices[shard] = [];
      return { flashFiles, flashGeometry: undefined };
    });
  }

  /** Returns nothing if what was left turns out to be damaged. The workers then hold part of it. */
  abstract load(
    workers: readonly RemoteWorker[],
    flash: FlashFiles,
  ): Promise<StartOutcome | undefined>;

  protected get shardCount(): number {
    return this.earlier.shards.length;
  }

  /** `isUsable` is given each earlier shard's files, if all are there as they were left. */
  protected openFiles(
    config: Config,
    isUsable = (flash: FlashFiles, files: LockedFlashFile[][]) => this.findPlaces(flash, files),
  ): FlashFiles | undefined {
    const flash = new FlashFiles(config.flash?.devices ?? [], config.threads, this.log);
    let isKept = false;
    try {
      const files = this.findFiles(flash);
      isKept = files !== undefined && isUsable(flash, files);
      return isKept ? flash : undefined;
    } finally {
      if (!isKept) {
        flash.removeNew();
        flash.close();
      }
    }
  }

  /** `why` is a clause about the earlier -t, and `obstacle` is whole sentences. */
  protected keepThreads(config: Config, why: string, obstacle: string): FlashFiles | undefined {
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
    try {
      const flash = this.openFiles(config);
      if (flash) this.log(`Keeping -t ${threads}, ${why}${less}. ${obstacle}`);
      return flash;
    } catch (error) {
      return this.onThreadsRefused(error);
    }
  }

  /** The flash files could not be opened for the earlier -t. */
  protected onThreadsRefused(error: unknown): undefined {
    throw error;
  }

  protected giveUp(cause: string): undefined {
    this.log(`Starting empty: ${cause}.`);
    return undefined;
  }

  /** Each earlier shard's files, if all are there as they were left. More may be. */
  private findFiles(flash: FlashFiles): LockedFlashFile[][] | undefined {
    const byShard: LockedFlashFile[][] = [];
    for (const identities of this.earlier.flashFiles ?? []) {
      const files = identities.map(({ fileId }) => flash.find(fileId));
      const problem = identities
        .map((identity, at) => mismatchOf(identity, files[at]))
        .find(Boolean);
      if (problem) return this.giveUp(`${this.path} does not match the flash files, as ${problem}`);
      byShard.push(files.flatMap((file) => file ?? []));
    }
    return byShard;
  }

  private findPlaces(flash: FlashFiles, byShard: LockedFlashFile[][]): boolean {
    this.fileIndices = byShard.map((files, shard) =>
      files.map((file) => flash.ofShard(shard).indexOf(file)),
    );
    if (!this.fileIndices.flat().includes(-1)) return true;
    this.giveUp("the flash files have changed places");
    return false;
  }
}

function mismatchOf(saved: FlashIdentity, file: LockedFlashFile | undefined): string | undefined {
  if (file === undefined) return `${saved.path} is not among them or has been replaced`;
  const runIds = [saved.runId, saved.nextRunId];
  if (!runIds.some((id) => id === file.previous?.runId)) return `another run has used ${file.path}`;
  return file.foundBytes < saved.sizeBytes ? `${file.path} has been cut short` : undefined;
}

/** Whether files can go on with the regions that they have. */
function suits(saved: FlashGeometry, files: FlashFile[]): boolean {
  const natural = geometryFor(files);
  if (saved.pageBytes < natural.pageBytes) return false;
  if (saved.regionBytes <= natural.regionBytes) return true;
  return files.every((file) => regionsIn(file.maxBytes, saved) >= REGIONS_MIN);
}

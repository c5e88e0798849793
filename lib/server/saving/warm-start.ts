import { bug } from "../../base/bug";
import type { SavedFile } from "../../snapshot/saved-file";
import type { FlashIdentity } from "../../snapshot/summary";
import type { FlashFile } from "../../flash/flash-file";
import { type FlashGeometry, geometryFor, regionsIn } from "../../flash/geometry";
import type { RemoteWorker } from "../control";
import type { FlashFiles } from "../../flash/files/flash-files";
import type { LockedFlashFile } from "../../flash/files/locked-flash-file";
import { JobFailure, load } from "./shard-jobs";
import type { ShardSetup } from "../worker-pool";

/** A log of fewer regions than this cannot be cleaned. */
const REGIONS_MIN = 8;

/** Brings a saved state and its flash files together again. A step that cannot logs why. */
export class WarmStart {
  /** By shard: the place of each saved flash file among the present ones. */
  private readonly fileIndices: number[][] = [];

  constructor(
    private readonly saved: SavedFile,
    private readonly path: string,
    private readonly log: (line: string) => void,
  ) {}

  get shardCount(): number {
    return this.saved.summary.shards.length;
  }

  get hashSeed(): [number, number] {
    return this.saved.summary.hashSeed ?? bug("a state has no hash seed");
  }

  /** True if every file that the state points into is there, as it was left. More may be. */
  matches(flash: FlashFiles): boolean {
    for (const [shard, identities] of (this.saved.summary.flashFiles ?? []).entries()) {
      const files = flash.ofShard(shard);
      const indices = identities.map(({ fileId }) =>
        files.findIndex((file) => file.previous?.fileId === fileId),
      );
      for (const [at, identity] of identities.entries()) {
        const problem = mismatchOf(identity, indices[at] < 0 ? undefined : files[indices[at]]);
        if (problem === undefined) continue;
        this.log(`Starting empty: ${this.path} does not match the flash files, as ${problem}.`);
        return false;
      }
      this.fileIndices.push(indices);
    }
    return true;
  }

  /** Begins the run on files that match. */
  adopt(flash: FlashFiles): ShardSetup[] {
    return flash.adopt().map((flashFiles, shard) => {
      const { geometry } = this.saved.summary.shards[shard];
      if (geometry && suits(geometry, flashFiles)) return { flashFiles, flashGeometry: geometry };
      this.fileIndices[shard] = [];
      return { flashFiles, flashGeometry: undefined };
    });
  }

  /** Returns false if the state turns out to be damaged. The workers then hold part of it. */
  async load(workers: readonly RemoteWorker[], askedThreads: number): Promise<boolean> {
    const { path, log, shardCount } = this;
    try {
      const how = { doing: `Loading the state ${path}`, passes: 1, log };
      const result = await load(this.saved, workers, how, (worker, source, shard) =>
        worker.loadState(source, this.fileIndices[shard]),
      );
      log(`Warm start from ${path}: ${result}.`);
    } catch (error) {
      if (!(error instanceof JobFailure)) throw error;
      log(`Starting empty: ${path} cannot be used: ${error.message}.`);
      return false;
    }
    if (askedThreads !== shardCount) {
      log(
        `Keeping -t ${shardCount}, which the state was saved with. To change it to ` +
          `${askedThreads}, take a snapshot and start with --restore.`,
      );
    }
    return true;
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

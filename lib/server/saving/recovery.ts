import { closeSync, readSync } from "node:fs";
import { causeOf, codeOf } from "../../base/errno";
import { OperatorError } from "../../base/operator-error";
import type { FlashFiles } from "../../flash/files/flash-files";
import { withBlock } from "../../io/block";
import { directlyIfPossible } from "../../io/direct-io";
import { Slot } from "../../snapshot/crash/catalog-format";
import { NOTE_SIZES } from "../../snapshot/crash/note-format";
import { RECOVERY_STEPS, type RecoverySource } from "../../snapshot/crash/recoverer";
import { Progress } from "../../snapshot/job";
import { casFloorAfter } from "../../snapshot/summary";
import type { StartOutcome } from "../cluster";
import type { Config } from "../config";
import type { RemoteWorker } from "../control";
import { releaseIdleCode } from "../process/idle-code";
import { bootMoment } from "./clock-step";
import { type CrashFolder, catalogName, notesName } from "./crash-folder";
import { Resumption } from "./resumption";
import type { RunRecord } from "./run-record";
import { JobFailure, awaitAll, describeLoad, noticeClockStep, percentLine } from "./shard-jobs";

const CRASHED = "the last run did not stop in order";

/** A start from the flash of a run that crashed. Until the next run is armed, it can be done again. */
export class Recovery extends Resumption {
  private readonly fds: number[] = [];

  private constructor(
    private readonly run: RunRecord,
    private readonly folder: CrashFolder,
    private readonly allowsStale: boolean,
    log: (line: string) => void,
  ) {
    super(run, folder.path, log);
  }

  /** Returns the recovery that there is to try, or else why not, as a clause, if a run has crashed. */
  static find(
    folder: CrashFolder,
    { crashRecovery }: Config,
    log: (line: string) => void,
  ): Recovery | string | undefined {
    let run: RunRecord | undefined;
    try {
      run = folder.readRun();
    } catch (error) {
      return `${CRASHED}, and its record in ${folder.path} cannot be used: ${causeOf(error)}`;
    }
    if (run === undefined) return undefined;
    const doubt = doubtAbout(run);
    if (doubt !== "" && crashRecovery !== "stale") return `${CRASHED}, and ${doubt}`;
    return new Recovery(run, folder, crashRecovery === "stale", log);
  }

  openFlash(config: Config): FlashFiles | undefined {
    if (config.threads === this.shardCount) return this.openFiles(config);
    const obstacle = `An orderly restart will change it to -t ${config.threads}.`;
    return this.keepThreads(config, "which the crashed run had", obstacle);
  }

  get isRepeatable(): boolean {
    return true;
  }

  async load(workers: readonly RemoteWorker[]): Promise<StartOutcome | undefined> {
    const { run, log } = this;
    releaseIdleCode();
    log(`Recovering from flash, since ${CRASHED}.`);
    const startMs = performance.now();
    const progress = new Progress();
    const clockStepSeconds = noticeClockStep(run, log);
    const casFloor = casFloorAfter(run, Date.now() / 1000 + clockStepSeconds);
    const common = { casFloor, clockStepSeconds, progress: progress.buffer };
    try {
      const results = await awaitAll(
        workers.map((worker, shard) => worker.recover({ ...common, ...this.sourceOf(shard) })),
        () => log(percentLine("Recovering", progress.pages / (workers.length * RECOVERY_STEPS))),
      );
      const lost = results.reduce((sum, result) => sum + result.lost, 0);
      const { items, clause } = describeLoad(results, () => lost, startMs);
      const doubt = results.find((result) => result.doubt !== "")?.doubt;
      log(`Recovered ${clause}.`);
      if (doubt !== undefined) {
        log(
          `Warning: old values may be served, as --crash-recovery stale allows: ${doubt}. ` +
            "Items that had been replaced or deleted may be back.",
        );
      }
      return { kind: "recovered", items, mayBeStale: doubt !== undefined };
    } catch (error) {
      if (error instanceof JobFailure) return this.giveUp(error.message);
      throw error;
    } finally {
      for (const fd of this.fds.splice(0)) closeSync(fd);
    }
  }

  protected override onThreadsRefused(error: unknown): undefined {
    if (!(error instanceof OperatorError)) throw error;
    const cause = error.message.replace(/\.$/, "");
    return this.giveUp(`the crashed run's -t ${this.shardCount} cannot be kept. ${cause}`);
  }

  private sourceOf(
    shard: number,
  ): Omit<RecoverySource, "casFloor" | "clockStepSeconds" | "progress"> {
    const { run, allowsStale } = this;
    const source = {
      allowsStale,
      fileIndices: this.fileIndices[shard],
      catalogFd: this.openCatalog(shard),
    };
    const doubt = doubtAbout(run);
    if (doubt !== "") return { ...source, notes: undefined, doubt };
    try {
      const name = notesName(shard, run.salt);
      const fd = this.open(name);
      this.folder.checkWrittenBack(name, fd);
      return { ...source, notes: { fd, salt: run.salt ^ shard, sizes: NOTE_SIZES }, doubt };
    } catch (error) {
      const problem =
        codeOf(error) === "ENOENT" ? "are missing" : `cannot be used: ${causeOf(error)}`;
      return { ...source, notes: undefined, doubt: `the crash notes ${problem}` };
    }
  }

  /** An exact recovery does without it, by reading more of flash. */
  private openCatalog(shard: number): number | undefined {
    const { flashFiles, shards } = this.run;
    try {
      const fd = this.open(catalogName(shard, flashFiles[shard], shards[shard].geometry));
      withBlock(Slot.PAGE_BYTES, ({ bytes }) =>
        directlyIfPossible(fd, () => readSync(fd, bytes, 0, bytes.length, 0)),
      );
      return fd;
    } catch {
      return undefined;
    }
  }

  private open(name: string): number {
    const fd = this.folder.openToRead(name);
    this.fds.push(fd);
    return fd;
  }
}

/** Why a run's notes cannot be believed whatever they say, as a clause; or nothing. */
function doubtAbout({ boot }: RunRecord): string {
  const now = bootMoment();
  if (boot === undefined || now === undefined) {
    return "the kernel does not say whether the machine has restarted, which would cost crash notes";
  }
  return boot.id === now.id ? "" : "the machine has restarted since, so crash notes may be missing";
}

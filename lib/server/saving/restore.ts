import { closeSync } from "node:fs";
import { causeOf } from "../../base/errno";
import { OperatorError } from "../../base/operator-error";
import { FileError } from "../../snapshot/file-error";
import { FileKind } from "../../snapshot/header";
import { type SavedFile, openSavedFile } from "../../snapshot/saved-file";
import { verify } from "../../snapshot/verify";
import type { StartOutcome } from "../cluster";
import type { RemoteWorker } from "../control";
import { JobFailure, load, percentLogger } from "./shard-jobs";

/** The snapshot of --restore. Every shard reads all of it, so it goes through the page cache. */
export class Restore {
  private file: SavedFile | undefined;

  constructor(
    private readonly path: string,
    private readonly log: (line: string) => void,
  ) {
    try {
      this.file = openSavedFile(path);
    } catch (error) {
      throw this.refusal(causeOf(error));
    }
    if (this.file.header.kind === FileKind.SNAPSHOT) return;
    this.close();
    throw this.refusal("it is a state file, which only -e can use");
  }

  /** Loading checks it too, but only once the files of the last run are past saving. */
  verify(): void {
    try {
      if (this.file) verify(this.file, percentLogger(`Checking ${this.path}`, this.log));
    } catch (error) {
      throw error instanceof FileError ? this.refusal(error.message) : error;
    }
  }

  async load(workers: readonly RemoteWorker[]): Promise<StartOutcome | undefined> {
    const { path, log, file } = this;
    if (file === undefined) return undefined;
    try {
      const how = { doing: `Restoring ${path}`, passes: 2, log };
      const { items, clause } = await load(file, workers, how, (worker, source) =>
        worker.loadSnapshot(source),
      );
      const moment = new Date(file.summary.savedAtMs).toISOString();
      log(`Restored ${path}, as of ${moment}: ${clause}.`);
      return { kind: "restored", items, mayBeStale: true };
    } catch (error) {
      throw error instanceof JobFailure ? this.refusal(error.message) : error;
    } finally {
      this.close();
    }
  }

  close(): void {
    if (this.file) closeSync(this.file.fd);
    this.file = undefined;
  }

  private refusal(problem: string): OperatorError {
    const cure = "Name another snapshot, or leave --restore out to start empty.";
    return new OperatorError(`Cannot restore ${this.path}: ${problem}. ${cure}`);
  }
}

/** Waiting for all shards to save or load one file. */

import { Frame } from "../../snapshot/frame";
import { type Outcome, Progress } from "../../snapshot/job";
import type { LoadResult, LoadSource } from "../../snapshot/loader";
import type { SavedFile } from "../../snapshot/saved-file";
import { type Summary, totalOf } from "../../snapshot/summary";
import type { RemoteWorker } from "../control";
import { releaseIdleCode } from "../process/idle-code";
import { clockStepSeconds } from "./clock-step";
import { formatBytes } from "../../base/format-bytes";

const PROGRESS_EVERY_MS = 2000;

type Log = (line: string) => void;

/** What came of a load. */
export interface Loaded {
  items: number;
  /** The same and more, in words. */
  clause: string;
}

/** A shard gave up. The message is the cause, as a clause. */
export class JobFailure extends Error {}

/** Each shard's result. `doing` is as in "Saving FILE". */
export function awaitSave<Result>(
  jobs: Promise<Outcome<Result>>[],
  progress: SharedArrayBuffer,
  doing: string,
  log: Log,
): Promise<Result[]> {
  const writtenBytes = () => new Progress(progress).pages * Frame.PAGE_BYTES;
  return awaitAll(jobs, () => log(`${doing}: ${formatBytes(writtenBytes())} so far.`));
}

/** Has every worker go through the file `passes` times. */
export async function load(
  file: SavedFile,
  workers: readonly RemoteWorker[],
  { doing, passes, log }: { doing: string; passes: number; log: Log },
  start: (worker: RemoteWorker, source: LoadSource, shard: number) => Promise<Outcome<LoadResult>>,
): Promise<Loaded> {
  // Loading may fill -m before the start has ended.
  releaseIdleCode();
  const startMs = performance.now();
  const progress = new Progress();
  const stepSeconds = noticeClockStep(file.summary, log);
  const source = { ...file, progress: progress.buffer, clockStepSeconds: stepSeconds };
  const pages = (passes * workers.length * file.header.fileBytes) / Frame.PAGE_BYTES;
  const results = await awaitAll(
    workers.map((worker, shard) => start(worker, source, shard)),
    () => log(percentLine(doing, progress.pages / pages)),
  );
  return describeLoad(results, (known) => totalOf(file.summary.shards, "items") - known, startMs);
}

/** How far the calendar has been set back since that moment, which it logs. */
export function noticeClockStep(moment: Pick<Summary, "savedAtMs" | "boot">, log: Log): number {
  const stepSeconds = clockStepSeconds(moment);
  if (stepSeconds > 0) {
    log(
      `The clock has been set back ${stepSeconds} s since the save, so expiry times move with it.`,
    );
  }
  return stepSeconds;
}

/** `countLost` is given the number of items that were loaded or had expired. */
export function describeLoad(
  results: readonly LoadResult[],
  countLost: (known: number) => number,
  startMs: number,
): Loaded {
  const items = results.reduce((sum, result) => sum + result.items, 0);
  const expired = results.reduce((sum, result) => sum + result.expired, 0);
  const lost = countLost(items + expired);
  const rest = [
    ...(expired > 0 ? [`${expired} had expired or were flushed`] : []),
    ...(lost > 0 ? [`${lost} did not fit or had no value`] : []),
  ];
  const took = `${countOf(items)} in ${secondsSince(startMs)}`;
  return { items, clause: rest.length === 0 ? took : `${took}; ${rest.join(", and ")}` };
}

/** For work that blocks the thread, and so must say itself how far it is. */
export function percentLogger(doing: string, log: Log): (share: number) => void {
  let loggedAtMs = performance.now();
  return (share) => {
    if (performance.now() - loggedAtMs < PROGRESS_EVERY_MS) return;
    loggedAtMs = performance.now();
    log(percentLine(doing, share));
  };
}

export function percentLine(doing: string, share: number): string {
  return `${doing}: ${Math.min(99, Math.floor(100 * share))}%.`;
}

export function countOf(items: number): string {
  return `${items} ${items === 1 ? "item" : "items"}`;
}

export function secondsSince(startMs: number): string {
  return `${((performance.now() - startMs) / 1000).toFixed(2)} s`;
}

/** It waits for all even if one fails, since the others still use the descriptor. */
export async function awaitAll<Result>(
  jobs: Promise<Outcome<Result>>[],
  showProgress: () => void,
): Promise<Result[]> {
  const timer = setInterval(showProgress, PROGRESS_EVERY_MS);
  await Promise.allSettled(jobs);
  clearInterval(timer);
  const outcomes = await Promise.all(jobs);
  const failures = outcomes.flatMap((outcome) => ("failure" in outcome ? [outcome.failure] : []));
  if (failures.length > 0) {
    throw new JobFailure(failures.find((cause) => cause !== "") ?? "the server is stopping");
  }
  return outcomes.flatMap((outcome) => ("result" in outcome ? [outcome.result] : []));
}

import { causeOf } from "../../base/errno";
import { OperatorError } from "../../base/operator-error";
import type { SaveTarget } from "../../snapshot/frame-writer";
import { FileKind } from "../../snapshot/header";
import { Progress } from "../../snapshot/job";
import { type Summary, totalOf } from "../../snapshot/summary";
import type { Cluster, SnapshotStatus } from "../cluster";
import { formatBytes } from "../../base/format-bytes";
import { bootMoment } from "./clock-step";
import { InheritedSnapshot } from "./inherited-snapshot";
import { PartialFile } from "./partial-file";
import { awaitSave, countOf, secondsSince } from "./shard-jobs";

/** Takes a server's snapshots, one at a time. */
export class Snapshots implements SnapshotStatus {
  completed = 0;
  failed = 0;
  last: SnapshotStatus["last"] = undefined;
  /** Never rejects. */
  private current: Promise<unknown> | undefined;
  private progress: Progress | undefined;
  private timer: NodeJS.Timeout | undefined;
  /** Set until this run has replaced it. */
  private inherited: InheritedSnapshot | undefined;
  private hasToldOfInherited = false;

  constructor(
    private readonly cluster: Pick<
      Cluster,
      "config" | "version" | "workers" | "stats" | "nowMs" | "log"
    >,
  ) {}

  get running(): boolean {
    return this.current !== undefined;
  }

  /** Finds at the start what would fail every snapshot, and removes what a crash left of one. */
  async checkPlace(): Promise<void> {
    const path = this.cluster.config.snapshotFile;
    try {
      if (path !== undefined) await new PartialFile(path).close();
    } catch (error) {
      const cure =
        "Give --snapshot-file a name of its own, in a directory that this user can write to.";
      throw new OperatorError(`Cannot write snapshots to ${path}: ${causeOf(error)}. ${cure}`);
    }
  }

  /** Starts the timer of --snapshot-interval. A turn that finds one running is skipped. */
  repeat(): void {
    const { snapshotFile, snapshotIntervalSeconds, restoreFile } = this.cluster.config;
    if (snapshotFile === undefined || snapshotIntervalSeconds === 0) return;
    if (restoreFile === undefined) this.inherited = InheritedSnapshot.at(snapshotFile);
    this.timer = setInterval(() => {
      if (this.running || this.keepsInherited(snapshotFile)) return;
      // A failure is logged and counted.
      this.take().catch(() => undefined);
    }, 1000 * snapshotIntervalSeconds);
  }

  /** Only while none is running. */
  take(): Promise<void> {
    const path = this.cluster.config.snapshotFile;
    if (path === undefined) {
      return Promise.reject(
        new OperatorError("no snapshot file is set; start with --snapshot-file"),
      );
    }
    const taken = this.takeAndRecord(path).finally(() => (this.current = undefined));
    this.current = taken.catch(() => undefined);
    return taken;
  }

  /** Gives up the one that is running, unless it is all written. */
  async stop(): Promise<void> {
    clearInterval(this.timer);
    this.progress?.cancel();
    await this.current;
  }

  private keepsInherited(path: string): boolean {
    const { inherited, cluster } = this;
    if (!inherited?.isWorthMoreThan(cluster.stats)) return false;
    if (!this.hasToldOfInherited) {
      cluster.log(
        `Keeping the old snapshot ${path}, of ${countOf(inherited.items)}, until the cache has half ` +
          "as many. Load it with --restore, or replace it with the snapshot command.",
      );
    }
    this.hasToldOfInherited = true;
    return true;
  }

  private async takeAndRecord(path: string): Promise<void> {
    const { cluster } = this;
    const startMs = performance.now();
    const atSeconds = cluster.nowMs() / 1000;
    try {
      const { bytes, items } = await this.write(path);
      this.completed++;
      this.inherited = undefined;
      this.last = { atSeconds, durationMs: performance.now() - startMs, bytes, items, ok: true };
      const size = `${countOf(items)}, ${formatBytes(bytes)}`;
      cluster.log(`Wrote the snapshot ${path}: ${size}, in ${secondsSince(startMs)}.`);
    } catch (error) {
      const durationMs = performance.now() - startMs;
      this.failed++;
      this.last = { atSeconds, durationMs, bytes: 0, items: 0, ok: false };
      cluster.log(`Cannot write the snapshot ${path}: ${causeOf(error)}.`);
      throw new OperatorError(`cannot write the snapshot: ${causeOf(error)}`);
    }
  }

  private async write(path: string): Promise<{ bytes: number; items: number }> {
    const { workers, version, log } = this.cluster;
    const partial = new PartialFile(path);
    try {
      const target = partial.begin(FileKind.SNAPSHOT);
      this.progress = new Progress(target.progress);
      const moment = await this.beginOnAllShards(target);
      const jobs = workers.map((worker) => worker.awaitSnapshot());
      const shards = await awaitSave(jobs, target.progress, `Writing the snapshot ${path}`, log);
      const summary = { writer: version, ...moment, shards };
      const bytes = await partial.commit(target, FileKind.SNAPSHOT, summary);
      const damaged = shards.reduce(
        (sum, { stubs, values }) => sum + Math.max(0, stubs - values),
        0,
      );
      if (damaged > 0)
        log(`Warning: the snapshot lacks ${countOf(damaged)} or more, damaged on flash.`);
      return { bytes, items: totalOf(shards, "items") - damaged };
    } finally {
      await partial.close();
    }
  }

  /**
   * With no command on its way, any instant of the pause is the same moment for every shard.
   * Returns its time.
   */
  private async beginOnAllShards(target: SaveTarget): Promise<Pick<Summary, "savedAtMs" | "boot">> {
    const { cluster } = this;
    const { workers } = cluster;
    await Promise.all(workers.map((worker) => worker.pauseCommands()));
    await Promise.all(workers.map((worker) => worker.finishCommands()));
    const moment = { savedAtMs: Math.floor(cluster.nowMs()), boot: bootMoment() };
    await Promise.all(workers.map((worker) => worker.beginSnapshot(target)));
    await Promise.all(workers.map((worker) => worker.resumeCommands()));
    return moment;
  }
}

import { getRandomValues } from "node:crypto";
import { createRequire } from "node:module";
import { clockOffsetMs, SystemClock } from "../io/clock";
import { memory } from "../io/block";
import { OperatorError } from "../base/operator-error";
import type { Stats } from "../base/stats";
import type { AdminDesk, Attendants, Cluster, MetricsServer, StartOutcome } from "./cluster";
import type { Config } from "./config";
import { Headcount } from "../connection/headcount";
import { Forecast } from "../insight/curve/forecast";
import type { Findings } from "../insight/findings";
import type { TlsContexts } from "../io/interfaces";
import { releaseTlsContexts } from "../io/tls/context";
import { loadTlsContexts } from "./listening/tls-material";
import type { RemoteWorker, WorkerEvent } from "./control";
import { readCredentials } from "./listening/credentials";
import { chooseBackend } from "./process/choose-backend";
import { FlashFiles } from "../flash/files/flash-files";
import { type Listener, openListeners } from "./listening/listeners";
import { Privileges } from "./process/privileges";
import { lockMemory, raiseLimits } from "./process/process-limits";
import { CrashFolder, crashFolderRefusal, isCatalog } from "./saving/crash-folder";
import { CrashGuard } from "./saving/crash-guard";
import { Recovery } from "./saving/recovery";
import { Restore } from "./saving/restore";
import type { Resumption } from "./saving/resumption";
import { Snapshots } from "./saving/snapshots";
import { startUpLines } from "./start-up-lines";
import { StateFile } from "./saving/state-file";
import { WarmStart } from "./saving/warm-start";
import { type CommonSetup, type ShardSetup, WorkerPool } from "./worker-pool";

const { version } = createRequire(__filename)("../../package.json") as { version: string };

type Secrets = Pick<CommonSetup, "credentials" | "tls">;

function newHashSeed(): [number, number] {
  const [low, high] = getRandomValues(new Int32Array(2));
  return [low, high];
}

/** The main thread's part of one server: it starts the other parts in order, and stops them. */
export class Host implements Cluster {
  readonly version = version;
  readonly io: Cluster["io"] = { backend: "portable", registeredBuffers: false, directIo: false };
  readonly snapshots = new Snapshots(this);
  readonly forecast: Forecast = new Forecast(this);
  readonly startedAtMs: number;
  listeners: Listener[] = [];
  workers: readonly RemoteWorker[] = [];
  stats: readonly Stats[] = [];
  findings: readonly Findings[] = [];
  flashLimitBytes = 0;
  tlsLoadedAtMs = 0;
  isServing = false;
  lastStart: StartOutcome = { kind: "cold", items: 0, mayBeStale: false };
  connections: Headcount;

  private readonly clockOffsetMs = clockOffsetMs();
  private readonly clock = new SystemClock(this.clockOffsetMs);
  private readonly stopAsked: Promise<void>;
  private askToStop: () => void = () => undefined;
  private failure: Error | undefined;
  private hashSeed = newHashSeed();
  /** True once the shards hold something that a stop should save. */
  private hasState = false;
  private flash: FlashFiles;

  // Each is undefined until start-up has come that far.
  private restore: Restore | undefined;
  private stateFile: StateFile | undefined;
  private crashFolder: CrashFolder | undefined;
  private guard: CrashGuard | undefined;
  private tls: TlsContexts | undefined;
  private pool: WorkerPool | undefined;
  private admin: AdminDesk | undefined;
  private metrics: MetricsServer | undefined;

  constructor(
    readonly config: Config,
    readonly log: (line: string) => void,
    private readonly attendants: Attendants,
  ) {
    this.startedAtMs = this.nowMs();
    this.flash = new FlashFiles([], 0, log);
    this.connections = new Headcount(Headcount.createShared(0), config);
    this.stopAsked = new Promise((resolve) => (this.askToStop = resolve));
  }

  get ports(): number[] {
    return this.config.listeners.flatMap(
      (wanted) => this.listeners.find(({ config }) => config === wanted)?.port ?? [],
    );
  }

  get isGuarded(): boolean {
    return this.guard?.isArmed === true;
  }

  nowMs(): number {
    this.clock.tick();
    return this.clock.nowMs;
  }

  async start(beforeListening: () => void): Promise<void> {
    try {
      await this.startParts(beforeListening);
    } catch (error) {
      this.flash.removeNew();
      await this.stopParts();
      throw this.failure ?? error;
    }
  }

  async runUntilStopped(): Promise<void> {
    await this.stopAsked;
    await this.stopParts();
    if (this.failure) throw this.failure;
  }

  shutdown(): void {
    this.askToStop();
  }

  async reload(): Promise<void> {
    const keepOld = (what: string) => (error: unknown) =>
      this.log(`Keeping the old ${what}. ${(error as Error).message}`);
    await this.reloadCredentials().catch(keepOld("passwords"));
    if (this.config.tls) await this.reloadTls().catch(keepOld("certificates"));
  }

  async reloadTls(): Promise<void> {
    if (!this.config.tls) throw new OperatorError("TLS is not enabled. Start with -Z.");
    const tls = loadTlsContexts(this.config.tls);
    const replaced = this.tls;
    this.tls = tls;
    await Promise.all(this.workers.map((worker) => worker.setTls(tls)));
    if (replaced) releaseTlsContexts(replaced);
    this.tlsLoadedAtMs = this.nowMs();
    this.log(`Reloaded the certificate ${this.config.tls.chainCertPath}.`);
  }

  snapshot(): Promise<void> {
    return this.snapshots.take();
  }

  private async reloadCredentials(): Promise<void> {
    if (!this.config.auth) return;
    const credentials = readCredentials(this.config.auth.path);
    await Promise.all(this.workers.map((worker) => worker.setCredentials(credentials)));
    this.log(`Reloaded the password file ${this.config.auth.path}.`);
  }

  /** What can be wrong with the configuration is found before any flash file is changed. */
  private async startParts(beforeListening: () => void): Promise<void> {
    const { config, log } = this;
    const credentials = config.auth ? readCredentials(config.auth.path) : [];
    const tls = (this.tls = config.tls && loadTlsContexts(config.tls));
    this.tlsLoadedAtMs = this.nowMs();
    raiseLimits(config, log);

    const privileges = new Privileges(config.user);
    const resumption = await privileges.asUser(async () => {
      if (config.lockMemory) lockMemory();
      this.listeners = await openListeners(config);
      if (config.metrics) this.metrics = await this.attendants.loadMetrics()(this);
      return this.openSavedFiles();
    });
    const secrets = { credentials, tls };
    if (!(resumption && (await this.resume(resumption, secrets, privileges)))) {
      await this.startEmpty(secrets, privileges);
    }
    const lastCases = (await this.guard?.beginNotes(this)) ?? [];
    await privileges.asUser(async () => {
      await this.guard?.arm(this, this.hashSeed, lastCases);
      // What the last run left is untrue once this one has served, and so is any copy of it.
      await this.stateFile?.useUp();
      await this.flash.takeOver();
    });
    this.stateFile?.release();
    privileges.dropForGood();

    this.admin = this.attendants.loadAdmin()(this);
    await this.admin.start();
    if (this.failure) throw this.failure;

    this.hasState = true;
    beforeListening();
    for (const listener of this.listeners) listener.listen();
    this.isServing = true;
    await this.pool?.startAccepting();
    this.snapshots.repeat();
    for (const line of startUpLines(this, this.listeners, this.flash)) log(line);
    const { metrics } = this;
    if (metrics) log(`Metrics: port ${metrics.port} of ${config.metrics?.host}, at /metrics.`);
  }

  /** It changes none of them. Returns the warm start or recovery that there is to try, if any. */
  private async openSavedFiles(): Promise<Resumption | undefined> {
    const { config, log } = this;
    await this.snapshots.checkPlace();
    if (config.restoreFile !== undefined) this.restore = new Restore(config.restoreFile, log);
    if (config.stateFile === undefined) return undefined;
    const { path, saved, problem } = (this.stateFile = await StateFile.open(config.stateFile, log));
    const folder = (this.crashFolder = new CrashFolder(path));
    if (config.crashRecovery !== "off") folder.checkPlace();
    const recovery =
      saved || config.crashRecovery === "off" ? undefined : Recovery.find(folder, config, log);
    if (this.restore === undefined) {
      if (saved) return new WarmStart(saved, config.crashRecovery !== "off", path, log);
      if (recovery instanceof Recovery) return recovery;
      log(`Starting empty: ${recovery ?? problem}.`);
    } else if (saved || recovery instanceof Recovery) {
      // A damaged snapshot must not cost the last run's items too.
      this.restore.verify();
      const what = saved ? `the saved state ${path}` : "what the crashed run left on flash";
      log(`Discarding ${what}, since --restore is given.`);
    }
    return undefined;
  }

  /** Returns false, having said why and left no worker running, if what was left is of no use. */
  private async resume(from: Resumption, secrets: Secrets, as: Privileges): Promise<boolean> {
    const { config, log } = this;
    const asked = { threads: config.threads, memoryBytes: config.memoryBytes };
    const shards = await as.asUser(async () => {
      const flash = from.openFlash(config);
      if (flash === undefined) return undefined;
      this.flash = flash;
      if (config.threads > asked.threads) raiseLimits(config, log);
      this.io.backend = chooseBackend(config, log);
      if (!from.isRepeatable) await this.stateFile?.useUp();
      // The catalogs go on describing flash that keeps its contents.
      const keepsCatalogs = config.crashRecovery !== "off";
      if (from instanceof WarmStart) await this.clearCrashFolder(keepsCatalogs);
      return this.equip(from.adopt(this.flash));
    });
    if (shards !== undefined) {
      this.hashSeed = from.hashSeed ?? this.hashSeed;
      await this.startWorkers(secrets, shards);
      const outcome = await from.load(this.workers, this.flash).catch(async (error: unknown) => {
        // A worker has died of it, and would again at every start.
        await this.stateFile?.useUp();
        await this.crashFolder?.clear();
        throw error;
      });
      if (outcome !== undefined) {
        this.lastStart = outcome;
        return (this.hasState = true);
      }
      await this.pool?.stop();
      this.guard?.close();
      this.pool = undefined;
      this.hashSeed = newHashSeed();
    }
    Object.assign(config, asked);
    this.flash.removeNew();
    this.flash.close();
    return false;
  }

  private async startEmpty(secrets: Secrets, as: Privileges): Promise<void> {
    const { config, log } = this;
    const shards = await as.asUser(async () => {
      this.io.backend = chooseBackend(config, log);
      this.flash = new FlashFiles(config.flash?.devices ?? [], config.threads, log);
      await this.stateFile?.useUp();
      await this.clearCrashFolder(false);
      const files = this.flash.reset();
      return this.equip(files.map((flashFiles) => ({ flashFiles, flashGeometry: undefined })));
    });
    await this.startWorkers(secrets, shards);
    this.lastStart = (await this.restore?.load(this.workers)) ?? this.lastStart;
  }

  /** Whatever the flags: a later start must not recover a run that this one has outdated. */
  private async clearCrashFolder(keepsCatalogs: boolean): Promise<void> {
    const folder = this.crashFolder;
    await folder
      ?.clear((name) => keepsCatalogs && isCatalog(name))
      .catch((error: unknown) => Promise.reject(crashFolderRefusal(folder, error)));
  }

  private equip(shards: ShardSetup[]): ShardSetup[] {
    if (this.crashFolder === undefined || this.config.crashRecovery === "off") return shards;
    this.guard = new CrashGuard(this.crashFolder, this.flash, this.log);
    return this.guard.equip(shards);
  }

  private async startWorkers(secrets: Secrets, shards: ShardSetup[]): Promise<void> {
    const { flash } = this;
    this.flashLimitBytes = flash.limitBytes;
    this.io.directIo = flash.hasDirectIo;
    const common: CommonSetup = {
      ...secrets,
      config: this.config,
      backend: this.io.backend,
      clockOffsetMs: this.clockOffsetMs,
      hashSeed: this.hashSeed,
      listeners: this.listeners.map(({ fd, address, config: { protocol, tls } }) => ({
        fd,
        address,
        protocol,
        tls,
      })),
    };
    const pool = (this.pool = new WorkerPool(common, {
      onEvent: (index, event) => this.onEvent(index, event),
      onDeath: (error) => {
        this.failure = error;
        this.shutdown();
      },
    }));
    this.workers = pool.workers;
    this.stats = pool.stats;
    this.findings = pool.findings;
    this.connections = pool.headcount;

    // The disk's flush and the rest of our own code take their time while the workers boot.
    const steps = [pool.start(shards), flash.sync()];
    const settled = Promise.allSettled(steps);
    this.attendants.loadAdmin();
    // Both must end before the failure of either closes what the other uses.
    await settled;
    await Promise.all(steps);
    this.io.registeredBuffers = pool.hasRegisteredBuffers;
  }

  private async stopParts(): Promise<void> {
    await this.pool?.stopAccepting();
    for (const listener of this.listeners) listener.close();
    this.admin?.stop();
    await Promise.all([
      this.metrics?.close(),
      this.pool?.closeConnections(),
      this.snapshots.stop(),
    ]);
    if (this.hasState && !this.failure) {
      await this.stateFile
        ?.save(this, this.flash, this.hashSeed, this.isGuarded)
        .then(() => this.clearCrashFolder(true))
        .catch((error: Error) => (this.failure ??= error));
    }
    await this.pool?.stop();
    // A worker that did not end in order may still be running, and storing to its ring.
    if (this.pool?.hasFailed !== true) this.guard?.close();
    if (this.tls) releaseTlsContexts(this.tls);
    this.tls = undefined;
    this.restore?.close();
    await this.stateFile?.close();
    this.flash.close();
  }

  private onEvent(index: number, event: WorkerEvent): void {
    if (event.kind === "log") return this.log(event.line);
    if (event.kind === "busy") return this.onBusy();
    this.admin?.onEvent(index, event);
  }

  private onBusy(): void {
    // V8's compiler leaves 10 MiB and more free but resident. Trimming is too slow for a shard.
    memory.trimMalloc();
    this.forecast.update();
  }
}

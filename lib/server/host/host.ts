import { createRequire } from "node:module";
import { clockOffsetMs, SystemClock } from "../../io/clock";
import { OperatorError } from "../../io/operator-error";
import type { Stats } from "../../io/stats";
import type { FlashFile } from "../../tiering/flash-file";
import type { Admin } from "../admin/admin";
import type { Cluster, ConnectionCounts, SnapshotStatus } from "../cluster";
import type { Config } from "../config";
import type { Accepted, RemoteWorker, WorkerEvent } from "../control";
import { readCredentials } from "../credentials";
import { Acceptor } from "./acceptor";
import { chooseBackend } from "./choose-backend";
import { FlashFiles } from "./flash-files";
import { type Listener, openListeners } from "./listeners";
import { Privileges } from "./privileges";
import { lockMemory, raiseLimits } from "./process-limits";
import { startUpLines } from "./start-up-lines";
import { type CommonSetup, WorkerPool } from "./worker-pool";

interface LazyModules {
  "../../../package.json": { version: string };
  "../admin/admin": typeof import("../admin/admin");
  "../metrics/metrics-server": typeof import("../metrics/metrics-server");
  "./tls-material": typeof import("./tls-material");
}

/** For what is seldom needed, or can wait until the workers are booting. */
const load: <Path extends keyof LazyModules>(path: Path) => LazyModules[Path] =
  createRequire(__filename);

/** The main thread's part of one server: it starts the other parts in order, and stops them. */
export class Host implements Cluster {
  readonly version = load("../../../package.json").version;
  readonly io: Cluster["io"] = { backend: "portable", registeredBuffers: false, directIo: false };
  readonly snapshots: SnapshotStatus = { running: false, completed: 0, failed: 0, last: undefined };
  readonly startedAtMs: number;
  listeners: Listener[] = [];
  workers: readonly RemoteWorker[] = [];
  stats: readonly Stats[] = [];
  flashLimitBytes = 0;
  tlsLoadedAtMs = 0;

  private readonly clockOffsetMs = clockOffsetMs();
  private readonly clock = new SystemClock(this.clockOffsetMs);
  private readonly acceptor: Acceptor;
  private readonly stopAsked: Promise<void>;
  private askToStop: () => void = () => undefined;
  private failure: Error | undefined;

  // Each is undefined until start-up has come that far.
  private flash: FlashFiles | undefined;
  private pool: WorkerPool | undefined;
  private admin: Admin | undefined;
  private metrics: { close(): Promise<void> } | undefined;

  constructor(
    readonly config: Config,
    readonly log: (line: string) => void,
  ) {
    this.startedAtMs = this.nowMs();
    this.acceptor = new Acceptor(config, { log, serve: (accepted) => this.serve(accepted) });
    this.stopAsked = new Promise((resolve) => (this.askToStop = resolve));
  }

  get connections(): Readonly<ConnectionCounts> {
    return this.acceptor.counts;
  }

  get ports(): number[] {
    return this.config.listeners.flatMap(
      (wanted) => this.listeners.find(({ config }) => config === wanted)?.port ?? [],
    );
  }

  nowMs(): number {
    this.clock.tick();
    return this.clock.nowMs;
  }

  async start(): Promise<void> {
    try {
      await this.startParts();
    } catch (error) {
      this.flash?.removeNew();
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
    const tls = load("./tls-material").loadTlsMaterial(this.config.tls);
    await Promise.all(this.workers.map((worker) => worker.setTls(tls)));
    this.tlsLoadedAtMs = this.nowMs();
    this.log(`Reloaded the certificate ${this.config.tls.chainCertPath}.`);
  }

  snapshot(): Promise<void> {
    return Promise.reject(new OperatorError("This server takes no snapshots."));
  }

  private async reloadCredentials(): Promise<void> {
    if (!this.config.auth) return;
    const credentials = readCredentials(this.config.auth.path);
    await Promise.all(this.workers.map((worker) => worker.setCredentials(credentials)));
    this.log(`Reloaded the password file ${this.config.auth.path}.`);
  }

  /** What can be wrong with the configuration is found before any flash file is changed. */
  private async startParts(): Promise<void> {
    const { config, log } = this;
    const credentials = config.auth ? readCredentials(config.auth.path) : [];
    const tls = config.tls && load("./tls-material").loadTlsMaterial(config.tls);
    this.tlsLoadedAtMs = this.nowMs();
    raiseLimits(config, log);

    const privileges = new Privileges(config.user);
    const { flash, files } = await privileges.asUser(async () => {
      if (config.lockMemory) lockMemory();
      this.listeners = await openListeners(config);
      this.io.backend = chooseBackend(config, log);
      const flash = (this.flash = new FlashFiles(config.flash?.devices ?? [], config.threads, log));
      return { flash, files: flash.reset() };
    });
    this.flashLimitBytes = flash.limitBytes;
    this.io.directIo = flash.hasDirectIo;

    // The disk's flush and the rest of our own code take their time while the workers boot.
    const steps = [this.startWorkers({ credentials, tls }, files), flash.sync()];
    const settled = Promise.allSettled(steps);
    const { Admin } = load("../admin/admin");
    const metricsCode = config.metrics && load("../metrics/metrics-server");
    // Both must end before the failure of either closes what the other uses.
    await settled;
    await Promise.all(steps);
    privileges.dropForGood();

    this.admin = new Admin(this);
    await this.admin.start();
    const metrics = (this.metrics = await metricsCode?.startMetrics(this));
    if (this.failure) throw this.failure;

    this.acceptor.start(this.listeners);
    for (const line of startUpLines(this, this.listeners, flash)) log(line);
    if (metrics) log(`Metrics: port ${metrics.port} of ${config.metrics?.host}, at /metrics.`);
  }

  private async startWorkers(
    secrets: Pick<CommonSetup, "credentials" | "tls">,
    flashFiles: FlashFile[][],
  ): Promise<void> {
    const common: CommonSetup = {
      ...secrets,
      config: this.config,
      backend: this.io.backend,
      clockOffsetMs: this.clockOffsetMs,
      listeners: this.listeners.map(({ config: { protocol, tls } }) => ({ protocol, tls })),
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
    await pool.start(flashFiles);
    this.io.registeredBuffers = pool.hasRegisteredBuffers;
  }

  private async stopParts(): Promise<void> {
    this.acceptor.stop();
    for (const listener of this.listeners) listener.close();
    this.admin?.stop();
    await Promise.all([this.metrics?.close(), this.pool?.closeConnections()]);
    await this.pool?.stop();
    this.acceptor.closeAbandoned();
    this.flash?.close();
  }

  private serve(accepted: Accepted): void {
    this.admin?.onAccepted(accepted);
    this.pool?.adopt(accepted);
  }

  private onEvent(index: number, event: WorkerEvent): void {
    if (event.kind === "log") return this.log(event.line);
    this.admin?.onEvent(index, event);
    if (event.kind === "closed") this.acceptor.onClosed(event.connection);
  }
}

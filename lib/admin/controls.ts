import { Counter } from "../base/stats";
import type { Cluster } from "../server/cluster";
import { roomForCacheBytes } from "../server/process/footprint";
import { MIN_FLASH_VALUE_BYTES, type TierTuning } from "../tiering/tier-parts";
import { hasNoreply, signed, unsigned } from "./arguments";
import type { Observers } from "./observers";
import { BAD_FORMAT, ERROR, NOTHING, OK, asWireText, messageOf, serverError } from "./reply";
import * as tuning from "./tuning";

const MIB = 1024 * 1024;
const MEMORY_MIN_MIB = 8;
const MEMORY_MAX_MIB = 1e9;
const VERBOSITY_MAX = 2;
const RELATIVE_EXPIRY_MAX_SECONDS = 30 * 24 * 60 * 60;

/** The settings of the `extstore` command that have an effect here. */
const TIER_TUNINGS = new Map<string, (value: number) => Partial<TierTuning>>([
  [
    "item_size",
    (bytes) => ({ minValueBytes: Math.max(MIN_FLASH_VALUE_BYTES, bytes), isMinValueFixed: true }),
  ],
  ["item_age", (itemAgeSeconds) => ({ itemAgeSeconds })],
  ["low_ttl", (lowTtlSeconds) => ({ lowTtlSeconds })],
]);

/** The commands that change the running server. */
export class Controls {
  /** When the last flush took effect, or will, in seconds since the start. */
  flushedAtUptimeSeconds = 0;

  private readonly startMemoryBytes: number;

  constructor(
    private readonly cluster: Cluster,
    private readonly observers: Observers,
  ) {
    this.startMemoryBytes = cluster.config.memoryBytes;
  }

  async flushAll(args: string[]): Promise<string> {
    const hasDelay = args.length > (hasNoreply(args) ? 1 : 0);
    const exptime = hasDelay ? signed(args[0]) : 0;
    if (exptime === undefined) return "CLIENT_ERROR invalid exptime argument\r\n";
    return (await this.flush(exptime)) ? OK : "CLIENT_ERROR flush_all not allowed\r\n";
  }

  /** False if flushing is forbidden. Resolves once every shard knows, so no later get is stale. */
  async flush(exptime: number): Promise<boolean> {
    const { cluster } = this;
    cluster.stats[0].counters[Counter.cmd_flush]++;
    if (!cluster.config.flushEnabled) return false;
    const nowSeconds = Math.floor(cluster.nowMs() / 1000);
    const atSeconds = exptime > RELATIVE_EXPIRY_MAX_SECONDS ? exptime : nowSeconds + exptime;
    const startSeconds = Math.floor(cluster.startedAtMs / 1000);
    this.flushedAtUptimeSeconds = Math.max(atSeconds, nowSeconds) - startSeconds;
    // A worker's clock stands still during its turn, so our "now" could be its future.
    const deadline = atSeconds > nowSeconds ? atSeconds : 0;
    await Promise.all(cluster.workers.map((worker) => worker.flush(deadline)));
    return true;
  }

  async verbosity([word]: string[]): Promise<string> {
    const level = unsigned(word);
    if (level === undefined) return BAD_FORMAT;
    this.cluster.config.verbosity = Math.min(level, VERBOSITY_MAX);
    await this.observers.followVerbosity();
    return OK;
  }

  async memoryLimit([word]: string[]): Promise<string> {
    const { config, workers } = this.cluster;
    const limitMib = unsigned(word);
    if (limitMib === undefined) return ERROR;
    if (limitMib < MEMORY_MIN_MIB) {
      return "MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m\r\n";
    }
    if (limitMib > MEMORY_MAX_MIB) {
      return "MEMLIMIT_ADJUST_FAILED input value is megabytes not bytes\r\n";
    }
    // The same rule as at the start: the largest item may take half of the memory.
    if (limitMib * MIB < 2 * config.maxItemBytes) {
      return "MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust\r\n";
    }
    const mostBytes = Math.max(roomForCacheBytes(config), this.startMemoryBytes);
    if (limitMib * MIB > mostBytes) {
      return `MEMLIMIT_ADJUST_FAILED the process's memory limit leaves room for ${Math.floor(mostBytes / MIB)}m\r\n`;
    }
    config.memoryBytes = limitMib * MIB;
    await Promise.all(workers.map((worker) => worker.setMemoryLimit(config.memoryBytes)));
    return OK;
  }

  async extstore(args: string[]): Promise<string> {
    const { config, workers } = this.cluster;
    const tuningFor = TIER_TUNINGS.get(args[0]);
    if (tuningFor === undefined) return tuning.extstore(args);
    const value = unsigned(args[1]);
    if (value === undefined) return ERROR;
    if (config.flash === undefined) return OK;
    const change = tuningFor(value);
    Object.assign(config.flash, change);
    await Promise.all(workers.map((worker) => worker.tuneTier(change)));
    return OK;
  }

  shutdown(args: string[]): string {
    if (!this.cluster.config.shutdownEnabled) return "SERVER_ERROR: shutdown not enabled\r\n";
    if (args.length > 0 && args.join(" ") !== "graceful") {
      return "CLIENT_ERROR invalid shutdown mode\r\n";
    }
    this.cluster.shutdown();
    return NOTHING;
  }

  async refreshCertificates(): Promise<string> {
    if (!this.cluster.config.tls) return "Error TLS not enabled\r\n";
    return this.cluster.reloadTls().then(
      () => OK,
      (cause: unknown) => `Error ${asWireText(messageOf(cause))}\r\n`,
    );
  }

  async snapshot(args: string[]): Promise<string> {
    if (args.length > 0 && !hasNoreply(args)) return ERROR;
    if (this.cluster.snapshots.running) return "BUSY\r\n";
    return this.cluster.snapshot().then(() => OK, serverError);
  }
}

import type { Cluster } from "../server/cluster";
import { unsigned } from "./arguments";
import type { Controls } from "./controls";
import type { Crawler } from "./crawler";
import { curveStats } from "./curve-stats";
import { cachedump } from "./dumps";
import { type Fields, statLines } from "./fields";
import { type Figures, type Totals, readFigures, subtract } from "./figures";
import { generalStats, tieredStats } from "./general-stats";
import { ageStats, sizeStats } from "./item-reports";
import { bigKeyStats, hotKeyStats, prefixStats } from "./key-reports";
import { type LatencySeries, latencyStats, readLatencies } from "./latencies";
import { listConnections, listRegions } from "./listings";
import { memcachedsPart, ownPart } from "./memcached-names";
import type { Observers } from "./observers";
import { END, ERROR, type Reply, streamOf } from "./reply";
import { settingsStats } from "./settings-stats";
import { itemStats, slabStats } from "./slab-class";
import { WATCHER_BUFFER_BYTES, type Watchers } from "./watchers";

/** The parts of the admin side that have something to report. */
interface Sources {
  controls: Controls;
  crawler: Crawler;
  observers: Observers;
  watchers: Watchers;
}

/** The groups that name keys, and take the number of rows. */
const RANKINGS = new Map([
  ["hotkeys", hotKeyStats],
  ["bigkeys", bigKeyStats],
  ["prefixes", prefixStats],
]);
const DEFAULT_ROWS = 20;
const MAX_ROWS = 200;

/** A group that may be long, or slow to make. It is made only if its reply is allowed to stream. */
export type LongGroup = () => Promise<Fields>;

/** `stats` and its groups. */
export class Reports {
  /** `stats reset` moves these rather than clear a counter, which would upset the metrics. */
  private baseline: Totals | undefined;
  private watchBaseline: Watchers["totals"] | undefined;
  private latencyBaseline: LatencySeries[] | undefined;

  constructor(
    private readonly cluster: Cluster,
    private readonly sources: Sources,
  ) {}

  async run([name = "", ...args]: string[]): Promise<Reply> {
    switch (name) {
      case "reset":
        await this.reset();
        return "RESET\r\n";
      case "detail":
        return this.sources.observers.detail(args[0]);
      case "cachedump":
        return cachedump(this.cluster, args);
      case "conns":
        return streamLines(listConnections(this.cluster, this.sources.watchers));
      case "extstore":
        return streamLines(listRegions(this.cluster));
      default: {
        const long = this.longGroup(name, args);
        if (typeof long === "string") return `CLIENT_ERROR ${long}\r\n`;
        if (long !== undefined) return streamOf(async () => statLines(await long()) + END);
        const fields = await this.group(name);
        return fields ? statLines(fields) + END : ERROR;
      }
    }
  }

  /** Both protocols have these. A string says why the request is refused. */
  longGroup(name: string, args: string[]): LongGroup | string | undefined {
    const { cluster } = this;
    if (name === "sizes") return () => sizeStats(cluster);
    if (name === "latency") {
      return () => Promise.resolve(latencyStats(readLatencies(cluster), this.latencyBaseline));
    }
    const ranking = RANKINGS.get(name);
    if (ranking === undefined) return undefined;
    if (!cluster.config.dumpEnabled) return `stats ${name} not allowed`;
    const rows = args.length === 0 ? DEFAULT_ROWS : unsigned(args[0]);
    if (rows === undefined || rows < 1 || rows > MAX_ROWS || args.length > 1) {
      return `usage: stats ${name} [ROWS], with 1 to ${MAX_ROWS} rows`;
    }
    return () => ranking(cluster, rows);
  }

  /** The other groups that both protocols have. The general one has an empty name. */
  async group(name: string): Promise<Fields | undefined> {
    switch (name) {
      case "":
        return this.cluster.config.asMemcached ? memcachedsPart(this.general()) : this.general();
      case "dashcached":
        return ownPart(this.general());
      case "tiered":
        return tieredStats(this.cluster, this.figures());
      case "settings":
        return settingsStats(this.cluster, this.adminSettings());
      case "items":
        return itemStats(this.figures(), await ageStats(this.cluster));
      case "slabs":
        return slabStats(this.figures());
      case "curve":
        return curveStats(this.cluster);
      default:
        return undefined;
    }
  }

  async reset(): Promise<void> {
    this.baseline = readFigures(this.cluster).totals;
    this.watchBaseline = { ...this.sources.watchers.totals };
    this.latencyBaseline = readLatencies(this.cluster);
    this.cluster.forecast.reset();
    await this.sources.observers.resetPrefixes();
  }

  private general(): Fields {
    return generalStats(this.cluster, this.figures(), this.adminFigures());
  }

  private figures(): Figures {
    const { totals, gauges } = readFigures(this.cluster);
    return { totals: subtract(totals, this.baseline), gauges };
  }

  private adminFigures(): Fields {
    const { crawler, watchers } = this.sources;
    return {
      lru_crawler_running: Number(crawler.isDumping),
      lru_crawler_starts: crawler.starts,
      log_watchers: watchers.count,
      ...subtract(watchers.totals, this.watchBaseline),
    };
  }

  private adminSettings(): Fields {
    const { controls, crawler, observers } = this.sources;
    return {
      oldest: controls.flushedAtUptimeSeconds,
      stat_key_prefix: observers.prefixDelimiter,
      detail_enabled: observers.isCountingPrefixes,
      lru_crawler: crawler.isEnabled,
      watcher_logbuf_size: WATCHER_BUFFER_BYTES,
    };
  }
}

async function* streamLines(batches: AsyncIterable<Fields>): AsyncGenerator<string> {
  for await (const fields of batches) yield statLines(fields);
  yield END;
}

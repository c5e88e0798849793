import type { Cluster } from "../server/cluster";
import type { Controls } from "./controls";
import type { Crawler } from "./crawler";
import { cachedump } from "./dumps";
import { type Fields, statLines } from "./fields";
import { type Figures, type Totals, readFigures, subtract } from "./figures";
import { generalStats, tieredStats } from "./general-stats";
import { listConnections, listRegions } from "./listings";
import { memcachedsPart, ownPart } from "./memcached-names";
import type { Observers } from "./observers";
import { END, ERROR, type Reply } from "./reply";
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

/** `stats` and its groups. */
export class Reports {
  /** `stats reset` moves these rather than clear a counter, which would upset the metrics. */
  private baseline: Totals | undefined;
  private watchBaseline: Watchers["totals"] | undefined;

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
        const fields = this.group(name);
        return fields ? statLines(fields) + END : ERROR;
      }
    }
  }

  /** The groups that both protocols have. The general one has an empty name. */
  group(name: string): Fields | undefined {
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
        return itemStats(this.figures());
      case "slabs":
        return slabStats(this.figures());
      case "sizes":
        return { sizes_status: "disabled" };
      default:
        return undefined;
    }
  }

  async reset(): Promise<void> {
    this.baseline = readFigures(this.cluster).totals;
    this.watchBaseline = { ...this.sources.watchers.totals };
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

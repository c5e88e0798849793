import type { Cluster } from "../server/cluster";
import { DEFAULT_PREFIX_DELIMITER } from "../server/config";
import type { Observing, PrefixCounts, WorkerEvent } from "../server/control";
import { asPlainWord } from "../base/escape";
import { END, OK, type Reply, streamOf } from "./reply";

type WatchedEvent = WorkerEvent & { kind: "watched" };

const REQUESTS_VERBOSITY = 2;

/** Tells the workers what to observe, for `watch`, -vv and `stats detail`, and is the last two. */
export class Observers {
  readonly prefixDelimiter: string;
  private observing: Observing;

  constructor(private readonly cluster: Cluster) {
    const { prefixDelimiter } = cluster.config;
    this.prefixDelimiter = prefixDelimiter ?? DEFAULT_PREFIX_DELIMITER;
    this.observing = {
      fetchers: false,
      mutations: false,
      evictions: false,
      deletions: false,
      connevents: false,
      requests: false,
      prefixDelimiter,
    };
  }

  get isCountingPrefixes(): boolean {
    return this.observing.prefixDelimiter !== undefined;
  }

  /** Resolves once every worker has heard. */
  async update(change: Partial<Observing>): Promise<void> {
    this.observing = { ...this.observing, ...change };
    await Promise.all(this.cluster.workers.map((worker) => worker.setObserving(this.observing)));
  }

  /** Begins or ends the log of requests, as the verbosity now demands. */
  followVerbosity(): Promise<void> {
    return this.update({ requests: this.cluster.config.verbosity >= REQUESTS_VERBOSITY });
  }

  /** Logs the requests among a worker's lines, and returns the rest, which are the watchers'. */
  logRequests(event: WatchedEvent): WatchedEvent {
    const { cluster } = this;
    for (const { kind, text } of event.lines) if (kind === "requests") cluster.log(text);
    if (this.observing.requests && event.skipped > 0) {
      cluster.log(`Skipped ${event.skipped} lines, which came faster than they could be written.`);
    }
    return { ...event, lines: event.lines.filter(({ kind }) => kind !== "requests") };
  }

  async detail(action: string | undefined): Promise<Reply> {
    if (!this.cluster.config.dumpEnabled) return "CLIENT_ERROR stats detail not allowed\r\n";
    if (action === "dump") return streamOf(() => this.prefixLines());
    if (action !== "on" && action !== "off") {
      return "CLIENT_ERROR usage: stats detail on|off|dump\r\n";
    }
    await this.countPrefixes(action === "on");
    return OK;
  }

  countPrefixes(isOn: boolean): Promise<void> {
    return this.update({ prefixDelimiter: isOn ? this.prefixDelimiter : undefined });
  }

  async resetPrefixes(): Promise<void> {
    await Promise.all(this.cluster.workers.map((worker) => worker.resetPrefixCounts()));
  }

  async prefixLines(): Promise<string> {
    const sums = new Map<string, PrefixCounts>();
    for (const worker of this.cluster.workers) {
      for (const counts of await worker.prefixCounts()) {
        const sum = sums.get(counts.prefix);
        if (sum === undefined) sums.set(counts.prefix, counts);
        else
          for (const name of ["gets", "hits", "sets", "deletes"] as const)
            sum[name] += counts[name];
      }
    }
    const lines = [...sums.values()].map(
      ({ prefix, gets, hits, sets, deletes }) =>
        `PREFIX ${asPlainWord(prefix)} get ${gets} hit ${hits} set ${sets} del ${deletes}\r\n`,
    );
    return lines.join("") + END;
  }
}

import type { Cluster } from "../server/cluster";
import type { Observing, PrefixCounts } from "../server/control";
import { asPlainWord } from "../base/escape";
import { END, OK, type Reply, streamOf } from "./reply";

const DEFAULT_DELIMITER = ":";

/** Tells the workers what to observe, for `watch` and `stats detail`, and is the latter. */
export class Observers {
  readonly prefixDelimiter: string;
  private observing: Observing;

  constructor(private readonly cluster: Cluster) {
    const { prefixDelimiter } = cluster.config;
    this.prefixDelimiter = prefixDelimiter ?? DEFAULT_DELIMITER;
    this.observing = {
      fetchers: false,
      mutations: false,
      evictions: false,
      deletions: false,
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

import { readFigures } from "../figures";
import type { Cluster } from "../../server/cluster";

const ANSWER_WITHIN_MS = 2000;

export interface Verdict {
  isServing: boolean;
  text: string;
}

/** A server is healthy while every shard's loop turns. A failed disk leaves a working cache. */
export class Health {
  /** Checks share it, so that they do not pile up at a shard that is stuck. */
  private verdict: Promise<Verdict> | undefined;

  constructor(private readonly cluster: Cluster) {}

  check(): Promise<Verdict> {
    return (this.verdict ??= new Promise((resolve) => {
      const fail = () => resolve({ isServing: false, text: "a shard is not answering" });
      const timer = setTimeout(fail, ANSWER_WITHIN_MS).unref();
      void Promise.all(this.cluster.workers.map((worker) => worker.listRegions(0, 0)))
        .then(() => resolve({ isServing: true, text: this.describe() }), fail)
        .finally(() => {
          clearTimeout(timer);
          this.verdict = undefined;
        });
    }));
  }

  private describe(): string {
    const { gauges } = readFigures(this.cluster);
    const troubles = Object.entries({
      "flash files down": gauges.tiered_files_down,
      "shards holding writers for the disk": gauges.tiered_shards_behind,
    }).flatMap(([trouble, count]) => (count > 0 ? [`${trouble}: ${count}`] : []));
    return troubles.length === 0 ? "ok" : `degraded: ${troubles.join("; ")}`;
  }
}

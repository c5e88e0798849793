import type { Totals } from "../figures";
import type { Sample } from "./exposition";

/** The commands by outcome, as memcached_exporter divides them. */
export class CommandCounts {
  private sets = 0;

  samples(totals: Totals): Sample[] {
    // cmd_set includes cas, which the exporter reports apart. The difference can fall, as when a
    // cas finds no memory, and Prometheus would take that for a restart and count every set again.
    const sets = totals.cmd_set - totals.cas_hits - totals.cas_misses - totals.cas_badval;
    this.sets = Math.max(this.sets, sets);
    const commands = {
      get: { hit: totals.get_hits, miss: totals.get_misses },
      set: { hit: this.sets },
      cas: { hit: totals.cas_hits, miss: totals.cas_misses, badval: totals.cas_badval },
      delete: { hit: totals.delete_hits, miss: totals.delete_misses },
      incr: { hit: totals.incr_hits, miss: totals.incr_misses },
      decr: { hit: totals.decr_hits, miss: totals.decr_misses },
      touch: { hit: totals.touch_hits, miss: totals.touch_misses },
      flush: { hit: totals.cmd_flush },
    };
    return Object.entries(commands).flatMap(([command, outcomes]) =>
      Object.entries(outcomes).map(([status, value]) => ({ value, labels: { command, status } })),
    );
  }
}

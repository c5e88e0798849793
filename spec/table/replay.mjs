import { Shape, recordBytes } from "../../dist/table/item.js";
import { chunkCostOf, classFor } from "../../dist/table/size-classes.js";
import { Random } from "../support/sim/random.mjs";
import { KEY_BYTES, RamCache } from "./ram-cache.mjs";
import { REQUESTS_PER_ITEM, VALUE_BYTES, WORKLOADS, mixedValueBytes } from "./workloads.mjs";

/** About what the table takes for each item, which the references are charged too. */
const INDEX_BYTES = 10;

export function itemBytes(valueBytes) {
  const bytes = recordBytes(KEY_BYTES, Shape.RESIDENT, valueBytes);
  return chunkCostOf(classFor(bytes)) + INDEX_BYTES;
}

/** One workload's requests, to replay as a look-aside client against caches of equal RAM. */
export class Replay {
  constructor(name, items, { mixedSizes = false, seed = 1 } = {}) {
    const keyAt = WORKLOADS[name](items, new Random(seed));
    this.seed = seed;
    this.limitBytes = items * itemBytes(VALUE_BYTES);
    this.ids = Int32Array.from({ length: REQUESTS_PER_ITEM * items }, (_, at) => keyAt(at));
    this.sizes = this.ids.map(mixedSizes ? mixedValueBytes : () => VALUE_BYTES);
  }

  ours() {
    const cache = new RamCache(this.limitBytes, this.seed);
    const percent = this.missPercent((id, valueBytes) => cache.request(id, valueBytes));
    cache.close();
    return percent;
  }

  reference(Policy) {
    const cache = new Policy(this.limitBytes);
    return this.missPercent((id, valueBytes) => cache.request(id, itemBytes(valueBytes)));
  }

  /** The first quarter warms the cache and is not counted. */
  missPercent(request) {
    const { ids, sizes } = this;
    const warmUp = ids.length / 4;
    let misses = 0;
    for (let at = 0; at < ids.length; at++) {
      if (!request(ids[at], sizes[at]) && at >= warmUp) misses++;
    }
    return (100 * misses) / (ids.length - warmUp);
  }
}

import { memory } from "../../../dist/io/block.js";

/**
 * Mappings from this size up are kept for the next shard, with their views. V8 answers each
 * 64 MiB of new views with a full collection, which throws away the simulator's optimised code.
 */
const REUSED_MIN_BYTES = 2 ** 20;

/** Only whole pages are zeroed by a discard. */
const isReusable = (sizeBytes) => sizeBytes >= REUSED_MIN_BYTES && sizeBytes % 4096 === 0;

/** Each is `{ address, sizeBytes, view }`, and zeroed. */
const spare = [];

/** A shard's memory lasts as long as its thread. One process runs thousands, so it is noted here. */
export class Mappings {
  #byAddress = new Map();
  #real = { map: memory.map, unmap: memory.unmap, view: memory.view };

  constructor() {
    const { map, unmap, view } = this.#real;
    memory.map = (sizeBytes, hugePages) => {
      const index = spare.findIndex((mapping) => mapping.sizeBytes === sizeBytes);
      const mapping =
        index >= 0
          ? spare.splice(index, 1)[0]
          : { address: map(sizeBytes, hugePages), sizeBytes, view: undefined };
      this.#byAddress.set(mapping.address, mapping);
      return mapping.address;
    };
    memory.unmap = (address, sizeBytes) => {
      this.#byAddress.delete(address);
      unmap(address, sizeBytes);
    };
    memory.view = (address, sizeBytes) => {
      const mapping = this.#byAddress.get(address);
      if (mapping?.sizeBytes !== sizeBytes) return view(address, sizeBytes);
      return (mapping.view ??= view(address, sizeBytes));
    };
  }

  /** Frees the RAM of all that was mapped since this was made. */
  unmap() {
    Object.assign(memory, this.#real);
    for (const mapping of this.#byAddress.values()) {
      const { address, sizeBytes, view } = mapping;
      if (view === undefined || !isReusable(sizeBytes)) {
        memory.unmap(address, sizeBytes);
      } else if (!spare.some((other) => other.address === address)) {
        // After a restart, the old shard's Mappings has noted the new shard's too.
        memory.discard(address, sizeBytes);
        spare.push(mapping);
      }
    }
  }
}

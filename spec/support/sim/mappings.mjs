import { memory } from "../../../dist/io/memory.js";

/** A shard's memory lasts as long as its thread. One process runs thousands, so it is noted here. */
export class Mappings {
  #ranges = [];
  #map = memory.map;

  constructor() {
    memory.map = (sizeBytes) => {
      // Without huge pages, which a short run would spend its time clearing.
      const address = this.#map(sizeBytes, false);
      this.#ranges.push([address, sizeBytes]);
      return address;
    };
  }

  /** Frees all that was mapped since this was made. */
  unmap() {
    memory.map = this.#map;
    for (const [address, sizeBytes] of this.#ranges.splice(0)) memory.unmap(address, sizeBytes);
  }
}

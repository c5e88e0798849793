import { memory } from "../../../dist/io/memory.js";

/** A shard's memory lasts as long as its thread. One process runs thousands, so it is noted here. */
export class Mappings {
  #sizes = new Map();
  #map = memory.map;
  #unmap = memory.unmap;

  constructor() {
    memory.map = (sizeBytes, hugePages) => {
      const address = this.#map(sizeBytes, hugePages);
      this.#sizes.set(address, sizeBytes);
      return address;
    };
    memory.unmap = (address, sizeBytes) => {
      this.#sizes.delete(address);
      this.#unmap(address, sizeBytes);
    };
  }

  /** Frees all that was mapped since this was made. */
  unmap() {
    memory.map = this.#map;
    memory.unmap = this.#unmap;
    for (const [address, sizeBytes] of this.#sizes) memory.unmap(address, sizeBytes);
  }
}

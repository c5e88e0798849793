import { mapBlock } from "../../../dist/io/block.js";
import { copyBytes } from "../../../dist/io/quick-calls.js";
import { Geometry } from "../../../dist/table/buckets.js";
import { Item, Layout } from "../../../dist/table/item.js";
import { Slab } from "../../../dist/table/size-classes.js";
import { TableReader } from "../../../dist/table/table-reader.js";

const SHARED_ARRAYS = [
  ...["header", "blockAddresses", "versions", "chunkSizes", "directory"],
  ...["fingerprintWords", "refs"],
];
/** More than any simulated table has, so that the reader never replaces its views. */
const SEGMENTS = Geometry.SEGMENTS_MAX / 512;
const SUSPENDED = Symbol("suspended");

const spies = new WeakSet();
const { load } = Atomics;
Atomics.load = (array, index) => (spies.has(array) ? array[index] : load(array, index));

/**
 * The real TableReader, which can be stopped between any two of its loads. JS has no threads to do
 * that with, so a lookup is run again from its start, and given the loads that it has made so far.
 */
export class SteppedReader {
  copy = new Item();
  #loaded = [];
  #loadCount = 0;
  #loadsLeft = 0;

  constructor(exposed, random) {
    const reader = (this.reader = new TableReader(exposed.block.address));
    this.copy.block = mapBlock(Slab.CHUNK_MAX_BYTES);
    this.copy.view = this.copy.block.view;
    reader.widenViews(SEGMENTS);
    for (const name of SHARED_ARRAYS) {
      reader[name] = new Proxy(reader[name], { get: (array, at) => this.#load(() => array[at]) });
      spies.add(reader[name]);
    }
    const copyChunk = reader.copyChunk.bind(reader);
    reader.copyChunk = (copy, fromAddress, sizeBytes) => {
      // A copy is many loads, in no set order. Most that can tear is in a record's head.
      const cut = this.#load(() =>
        random.below(1 + Math.min(sizeBytes, random.pick([Layout.KEY, 999]))),
      );
      const parts = [
        [0, cut],
        [cut, sizeBytes],
      ];
      if (cut % 2 === 1) parts.reverse();
      for (const [start, end] of parts) this.#copyPart(fromAddress, start, end);
      return this.#load(() => copyChunk(copy, 0, 0));
    };
  }

  begin(key, nowSeconds) {
    this.key = key;
    this.nowSeconds = nowSeconds;
    this.#loaded.length = 0;
  }

  /** Makes up to so many more loads. Returns the Finding, if that has ended the lookup. */
  advance(loads) {
    this.#loadCount = 0;
    this.#loadsLeft = loads;
    try {
      return this.reader.find(this.key, this.nowSeconds, this.copy);
    } catch (thrown) {
      if (thrown === SUSPENDED) return undefined;
      throw thrown;
    }
  }

  #load(read) {
    if (this.#loadCount === this.#loaded.length) {
      if (this.#loadsLeft-- === 0) throw SUSPENDED;
      this.#loaded.push(read());
    }
    return this.#loaded[this.#loadCount++];
  }

  #copyPart(fromAddress, start, end) {
    const { address, bytes } = this.copy.block;
    const part = this.#load(() => {
      if (end > start) copyBytes(address + start, fromAddress + start, end - start);
      return Buffer.from(bytes.subarray(start, end));
    });
    bytes.set(part, start);
  }
}

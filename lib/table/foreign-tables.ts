import { startPrefetch } from "../io/prefetch";
import { Slot } from "./buckets";
import { HashBits } from "./key-hasher";
import { LookaheadLimit } from "./lookahead";
import { TableReader } from "./table-reader";

/** The other shards' tables, and what Lookahead does for a thread's own, for keys of any of them. */
export class ForeignTables {
  private readonly readers: (TableReader | undefined)[];
  private count = 0;
  private readonly shards = new Int32Array(LookaheadLimit.KEYS);
  private readonly fingerprints = new Int32Array(LookaheadLimit.KEYS);
  /** Each key's home bucket, and then its slot. */
  private readonly places = new Int32Array(LookaheadLimit.KEYS);

  /** Each shard has put the address of its ExposedTable there before any client comes. */
  constructor(private readonly addresses: Float64Array) {
    this.readers = Array.from(addresses, () => undefined);
  }

  readerOf(shard: number): TableReader {
    return (this.readers[shard] ??= new TableReader(this.addresses[shard]));
  }

  /** Adds a key to the batch whose lookups are to overlap. */
  expect(shard: number, hashHigh: number, hashLow: number): void {
    const { count } = this;
    this.shards[count] = shard;
    this.fingerprints[count] = hashLow & HashBits.FINGERPRINT_MASK;
    this.places[count] = this.readerOf(shard).prefetchFingerprints(hashHigh, hashLow);
    if (++this.count === LookaheadLimit.KEYS) this.fetch();
  }

  /** Ends the batch. */
  readonly fetch = (): void => {
    const { count, shards, fingerprints, places } = this;
    if (count === 0) return;
    this.count = 0;
    startPrefetch();
    for (let index = 0; index < count; index++) {
      places[index] = this.readerOf(shards[index]).prefetchSlot(places[index], fingerprints[index]);
    }
    startPrefetch();
    for (let index = 0; index < count; index++) {
      if (places[index] !== Slot.NONE) this.readerOf(shards[index]).prefetchRecord(places[index]);
    }
    startPrefetch();
  };
}

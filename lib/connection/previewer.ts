import type { InputPreviewer } from "../io/interfaces";
import { type Block, NO_BLOCK } from "../io/block";
import { type KeyListener, previewKeys } from "../protocol/preview";
import type { ForeignTables } from "../table/foreign-tables";
import { Key, KeyLimit } from "../table/key";
import { type KeyHasher, shardOf } from "../table/key-hasher";
import { type Lookahead, LookaheadLimit } from "../table/lookahead";

/** What is kept of a previewed key, as indices of 32-bit words. */
const enum Seen {
  AT,
  SIZE_BYTES,
  HASH_HIGH,
  HASH_LOW,
  WORDS,
}

/**
 * Shows the tables that this worker will read the keys that are coming, before their commands are decoded. It keeps
 * their hashes, so that each key is still hashed only once.
 */
export class Previewer implements InputPreviewer, KeyListener {
  private readonly key = new Key();
  private input: Block = NO_BLOCK;
  private keysLeft = 0;
  /** The last batch, in the order of the input. */
  private readonly seen = new Int32Array(Seen.WORDS * LookaheadLimit.KEYS);
  private seenStart = 0;
  private seenEnd = 0;

  constructor(
    private readonly lookahead: Lookahead,
    private readonly foreignTables: ForeignTables,
    private readonly hasher: KeyHasher,
    private readonly shardIndex: number,
    private readonly shardCount: number,
  ) {}

  /** Adds an input's first key to a batch that spans connections, and that `finish` ends. */
  previewFirst(input: Block, start: number, end: number): void {
    this.begin(input, 1);
    previewKeys(input, start, end, false, this);
  }

  finish(): void {
    this.foreignTables.fetch();
    this.lookahead.fetch();
  }

  /** Takes a batch from one connection's pipeline. Returns where the next begins. */
  previewBatch(input: Block, start: number, end: number, isAmidKeys: boolean): number {
    this.begin(input, LookaheadLimit.KEYS);
    const stop = previewKeys(input, start, end, isAmidKeys, this);
    this.finish();
    return stop;
  }

  /** Must come between any change to the previewed bytes and the next `hash`. */
  forget(): void {
    this.seenStart = this.seenEnd = 0;
  }

  /** Gives a decoded key its hash: that of the preview, if it saw these very bytes. */
  readonly hash = (key: Key): void => {
    const { seen, seenEnd } = this;
    let next = key.block === this.input ? this.seenStart : seenEnd;
    while (next < seenEnd && seen[next + Seen.AT] < key.at) next += Seen.WORDS;
    const wasSeen =
      next < seenEnd &&
      seen[next + Seen.AT] === key.at &&
      seen[next + Seen.SIZE_BYTES] === key.sizeBytes;
    if (!wasSeen) return this.hasher.hash(key);
    key.hashHigh = seen[next + Seen.HASH_HIGH];
    key.hashLow = seen[next + Seen.HASH_LOW];
    this.seenStart = next + Seen.WORDS;
  };

  readonly onKey = (at: number, sizeBytes: number, isGet: boolean): boolean => {
    const { key, seen, seenEnd } = this;
    if (sizeBytes > 0 && sizeBytes <= KeyLimit.MAX_BYTES) {
      key.set(this.input, at, sizeBytes);
      this.hasher.hash(key);
      seen[seenEnd + Seen.AT] = at;
      seen[seenEnd + Seen.SIZE_BYTES] = sizeBytes;
      seen[seenEnd + Seen.HASH_HIGH] = key.hashHigh;
      seen[seenEnd + Seen.HASH_LOW] = key.hashLow;
      this.seenEnd = seenEnd + Seen.WORDS;
      const shard = shardOf(key, this.shardCount);
      if (shard === this.shardIndex) this.lookahead.add(key.hashHigh, key.hashLow);
      else if (isGet) this.foreignTables.expect(shard, key.hashHigh, key.hashLow);
    }
    return --this.keysLeft > 0;
  };

  private begin(input: Block, keys: number): void {
    this.input = input;
    this.keysLeft = keys;
    this.forget();
  }
}

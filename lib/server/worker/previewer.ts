import type { InputPreviewer } from "../../io/interfaces";
import { type Block, NO_BLOCK } from "../../io/memory";
import { type KeyListener, previewKeys } from "../../protocol/preview";
import { Key, KeyLimit } from "../../table/key";
import { type KeyHasher, shardOf } from "../../table/key-hasher";
import { type Lookahead, LookaheadLimit } from "../../table/lookahead";

/** Shows this worker's shard the keys that are coming, before their commands are decoded. */
export class Previewer implements InputPreviewer, KeyListener {
  private readonly key = new Key();
  private input: Block = NO_BLOCK;
  private keysLeft = 0;

  constructor(
    private readonly lookahead: Lookahead,
    private readonly hasher: KeyHasher,
    private readonly shardIndex: number,
    private readonly shardCount: number,
  ) {}

  /** Adds an input's first key to a batch that spans connections, and that `finish` ends. */
  previewFirst(input: Block, start: number, end: number): void {
    this.input = input;
    this.keysLeft = 1;
    previewKeys(input, start, end, false, this);
  }

  finish(): void {
    this.lookahead.fetch();
  }

  /** Takes a batch from one connection's pipeline. Returns where the next begins. */
  previewBatch(input: Block, start: number, end: number, isAmidKeys: boolean): number {
    this.input = input;
    this.keysLeft = LookaheadLimit.KEYS;
    const stop = previewKeys(input, start, end, isAmidKeys, this);
    this.finish();
    return stop;
  }

  onKey(at: number, sizeBytes: number): boolean {
    const { key } = this;
    if (sizeBytes > 0 && sizeBytes <= KeyLimit.MAX_BYTES) {
      key.set(this.input, at, sizeBytes);
      this.hasher.hash(key);
      const isOurs = shardOf(key, this.shardCount) === this.shardIndex;
      if (isOurs) this.lookahead.add(key.hashHigh, key.hashLow);
    }
    return --this.keysLeft > 0;
  }
}

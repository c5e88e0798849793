import { type Block, copy, mapBlock } from "../io/block";
import type { Value } from "../memory/value";
import type { Key } from "../table/key";
import { type Purpose, ValueReader } from "../tiering/value-reader";
import { Result } from "./result";

/** A reader's own memory, cut from a block that it shares with others. */
const enum Layout {
  KEY_AT = 0,
  /** A packed command that carries no value takes 512 bytes at most. */
  COMMAND_AT = 256,
  BYTES = 768,
  PER_BLOCK = 128,
}

type OnValue = (reader: ShardReader, value: Value | undefined) => void;

/** What a command leaves behind while it waits for flash. */
export class ShardReader extends ValueReader {
  /** A get's reply, but for the value. */
  readonly result = new Result();

  constructor(
    readonly block: Block,
    private readonly at: number,
    private readonly deliver: OnValue,
  ) {
    super();
  }

  /** Where in `block` a get is packed. */
  get commandAt(): number {
    return this.at + Layout.COMMAND_AT;
  }

  setKey(key: Key): void {
    copy(this.block, this.at + Layout.KEY_AT, key.block, key.at, key.sizeBytes);
    this.key.set(this.block, this.at + Layout.KEY_AT, key.sizeBytes);
    this.key.hashHigh = key.hashHigh;
    this.key.hashLow = key.hashLow;
  }

  onValue(value: Value | undefined): void {
    this.deliver(this, value);
  }
}

/** Readers are reused, so that a get from flash allocates nothing. */
export class ShardReaderPool {
  private readonly spare: ShardReader[] = [];

  constructor(private readonly deliver: OnValue) {}

  take(key: Key, purpose: Purpose): ShardReader {
    const reader = this.spare.pop() ?? this.grow();
    reader.setKey(key);
    reader.purpose = purpose;
    return reader;
  }

  give(reader: ShardReader): void {
    this.spare.push(reader);
  }

  private grow(): ShardReader {
    const block = mapBlock(Layout.BYTES * Layout.PER_BLOCK);
    for (let index = 1; index < Layout.PER_BLOCK; index++) {
      this.spare.push(new ShardReader(block, index * Layout.BYTES, this.deliver));
    }
    return new ShardReader(block, 0, this.deliver);
  }
}

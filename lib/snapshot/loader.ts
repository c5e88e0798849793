import type { RecordTraits } from "../flash/flash-record";
import { BlobAddress } from "../memory/blobs";
import { copyBytes } from "../io/quick-calls";
import { Value, ValueLimit } from "../memory/value";
import { nominalItemBytes } from "../shard/commands/item-size";
import type { Store } from "../shard/store";
import { Expiry, type Item, Mark } from "../table/item";
import { Key } from "../table/key";
import { type Entry, Form } from "./entry";
import { FileError } from "./file-error";
import { Frame } from "./frame";
import { FrameReader, NOWHERE } from "./frame-reader";
import { type Job, type Outcome, Progress } from "./job";
import type { OldLogs } from "./old-logs";
import type { SavedFile } from "./saved-file";
import { pendingFlushOf } from "./summary";

/** A file to load, as the main thread hands it to every shard. */
export interface LoadSource extends SavedFile {
  /** A Progress, to which each shard adds the pages that it has passed. */
  progress: SharedArrayBuffer;
  /** How far the calendar has been set back since the save. */
  clockStepSeconds?: number;
  /** Set for a state that another number of shards saved. */
  oldLogs?: OldLogs;
}

export interface LoadResult {
  /** How many the shard has now. */
  items: number;
  /** What was left out because it had expired, or a delayed flush_all had come due. */
  expired: number;
}

/** What a file says of an item, besides its key and its value. An Entry is one. */
export interface SavedItem extends RecordTraits {
  readonly keyBytes: number;
  readonly valueBytes: number;
  readonly accessedAt: number;
}

/** Flash is given its writes between slices. */
const SLICE_BYTES = 2 * Frame.MAX_BYTES;
/** RAM may be freed later in the same turn, and then no other turn is due. */
const POLL_MS = 1;

/** What loading a snapshot and loading a state have in common. The shard must be empty. */
export abstract class Loader implements Job<LoadResult> {
  outcome: Outcome<LoadResult> | undefined = undefined;
  protected readonly reader: FrameReader;
  protected readonly entry: Entry;
  protected readonly key = new Key();
  protected readonly value = new Value();
  protected readonly progress: Progress;
  protected readonly flushAtSeconds: number;
  protected expired = 0;
  protected sliceBytes = 0;
  private isLoaded = false;

  /** Every token that the shard makes from now on is above `casFloor`. */
  constructor(
    protected readonly store: Store,
    source: LoadSource,
    casFloor: number,
  ) {
    this.reader = new FrameReader(source.fd, source.header);
    this.entry = this.reader.entry;
    this.progress = new Progress(source.progress);
    this.entry.clockStepSeconds = source.clockStepSeconds ?? 0;
    this.flushAtSeconds = pendingFlushOf(source.summary) - this.entry.clockStepSeconds;
    store.editor.passCas(casFloor);
    store.tier?.waiveLimits(true);
  }

  work(): number {
    try {
      if (this.progress.isCancelled) return this.end({ failure: "" });
      this.sliceBytes = 0;
      this.isLoaded ||= this.slice();
      if (!this.isLoaded) return this.mustWait ? POLL_MS : 0;
    } catch (error) {
      if (!(error instanceof FileError)) throw error;
      this.progress.cancel();
      return this.end({ failure: error.message });
    } finally {
      this.releaseValue();
    }
    const { itemCount, reaper, tier } = this.store;
    // The limits on writing return at the end, and would drop the last values while RAM is full.
    if (tier !== undefined && tier.hasLimits && tier.hasWritesComing) return POLL_MS;
    if (this.flushAtSeconds !== Infinity) reaper.flush(this.flushAtSeconds);
    return this.end({ result: { items: itemCount, expired: this.expired } });
  }

  /** Loads some more. Returns true once all is loaded. */
  protected abstract slice(): boolean;

  /** True while nothing can be loaded: RAM is full until flash catches up. */
  protected get mustWait(): boolean {
    return this.store.keeper.isCongested;
  }

  /** True if the slice should end. */
  protected get mustPause(): boolean {
    return this.sliceBytes >= SLICE_BYTES || this.mustWait;
  }

  protected nextFrame(): boolean {
    const { reader } = this;
    if (!reader.next()) return false;
    this.progress.addPages(reader.frameBytes / Frame.PAGE_BYTES);
    this.sliceBytes += Frame.PAGE_BYTES;
    return true;
  }

  protected loadFrame(): void {
    this.reader.load();
    this.sliceBytes += this.reader.frameBytes;
  }

  /** Whether an item is still alive, and within -I. */
  protected admits(entry: SavedItem = this.entry): boolean {
    const { nowSeconds, options } = this.store;
    const { expiresAt } = entry;
    if (
      (expiresAt !== Expiry.NEVER && expiresAt <= nowSeconds) ||
      this.flushAtSeconds <= nowSeconds
    ) {
      this.expired++;
      return false;
    }
    const itemBytes = nominalItemBytes(entry.keyBytes, entry.valueBytes, entry.clientFlags);
    return itemBytes <= options.maxItemBytes;
  }

  /** Passes over `entry`. Damage counts even in a value that is not wanted. */
  protected skip(): void {
    const { entry } = this;
    if (entry.form !== Form.APART) return;
    this.reader.readBlob(entry.blobOffsetBytes, entry.valueBytes, NOWHERE);
    this.sliceBytes += entry.valueBytes;
  }

  /** The value of `entry`, which is no stub. It is valid until `releaseValue`. */
  protected readValue(): Value {
    const { entry, value } = this;
    const { valueBytes } = entry;
    if (valueBytes <= ValueLimit.INLINE_MAX_BYTES && entry.form === Form.INLINE) {
      value.setInline(entry.block, entry.bodyAt, valueBytes);
      return value;
    }
    value.setBlob(this.store.records.heap.allocate(valueBytes), valueBytes);
    if (entry.form === Form.INLINE) {
      copyBytes(value.blob, entry.block.address + entry.bodyAt, valueBytes);
    } else {
      this.reader.readBlob(entry.blobOffsetBytes, valueBytes, value.blob);
      this.sliceBytes += valueBytes;
    }
    return value;
  }

  protected releaseValue(): void {
    const { value } = this;
    if (value.blob === BlobAddress.NONE) return;
    this.store.records.heap.release(value.blob);
    value.blob = BlobAddress.NONE;
  }

  /** Stores an item as a client's set would, under `key`, which has its hash. */
  protected put(value: Value, entry: SavedItem = this.entry): Item | undefined {
    const { store } = this;
    const item = store.put(this.key, undefined, value, entry.clientFlags, entry.expiresAt);
    if (item !== undefined) this.describe(item, entry);
    this.releaseValue();
    return item;
  }

  /** Gives a new item, which has its slot, the token, marks and access time of `entry`. */
  protected describe(item: Item, entry: SavedItem = this.entry): void {
    const { store } = this;
    const { casHigh, casLow } = entry;
    const { editor } = store;
    editor.changeMarks(item, entry.marks & Mark.CLIENT_MASK);
    editor.noteUse(item, Math.min(entry.accessedAt >>> 0, store.nowSeconds), Mark.NONE);
    // One of the two servers may have run with -C, under which every token is 0.
    if (store.options.cas && (casHigh | casLow) !== 0) editor.setCas(item, casHigh, casLow);
    else editor.renewCas(item);
  }

  /** Called once, however the load ends. */
  protected close(): void {
    this.reader.close();
  }

  private end(outcome: Outcome<LoadResult>): number {
    this.close();
    this.store.tier?.waiveLimits(false);
    this.outcome = outcome;
    return 0;
  }
}

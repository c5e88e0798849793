import type { BufferPool } from "../memory/buffer-pool";
import { type Block, NO_BLOCK } from "../io/block";
import { Value } from "../memory/value";
import { Key } from "../table/key";
import type { DiskStorage } from "./disk-storage";
import type { ExternalAllocator } from "./external-allocator";
import { type RecordFormat, RecordHead } from "./flash-record";
import { roundUp } from "./geometry";
import { Outcome, Transfer } from "./transfer";

/**
 * Reads a whole region and goes through what may be records in it, dead ones too. Where the bytes
 * make no sense, as after a failed write, it tries again at the next page, where a run may start.
 * The caller pins the region until it calls `close`.
 */
export class RegionScan extends Transfer {
  /** The record that `next` found. The key has no hash. */
  readonly key = new Key();
  readonly head = new RecordHead();
  extent = 0;
  /** If true, the record has been checked, and `value` is its value: a range of a block whatever its size. */
  hasValue = false;
  readonly value = new Value();

  private readonly format: RecordFormat;
  private block: Block;
  private at = 0;
  private usersLeft = 2;

  constructor(
    readonly region: number,
    storage: Pick<DiskStorage, "read">,
    private readonly allocator: Pick<ExternalAllocator, "geometry" | "seedFor" | "formatAt">,
    private readonly pool: Pick<BufferPool, "take" | "give">,
  ) {
    super();
    const { regionBytes } = allocator.geometry;
    this.format = allocator.formatAt(region * regionBytes);
    this.block = pool.take(regionBytes);
    storage.read(this, region * regionBytes, regionBytes, this.block.address);
  }

  onFinished(): void {
    if (this.outcome !== Outcome.OK) this.at = this.allocator.geometry.regionBytes;
  }

  onReleased(): void {
    this.close();
  }

  /** The buffer goes back when both the caller and the kernel are done with it. */
  close(): void {
    if (--this.usersLeft > 0) return;
    this.pool.give(this.block);
    this.block = NO_BLOCK;
  }

  /**
   * Shows the keys of the next few records, unchecked and without passing them, so that the caller
   * can prefetch what it will look up. It overwrites `key` and `head`.
   */
  previewKeys(count: number, visit: (key: Key) => void): void {
    const { block, key, head, format } = this;
    const { regionBytes, pageBytes } = this.allocator.geometry;
    for (let { at } = this, left = count; left > 0 && at < regionBytes;) {
      if (!head.moveTo(block, at, regionBytes, format)) {
        at = roundUp(at + 1, pageBytes);
        continue;
      }
      head.readKey(key);
      visit(key);
      left--;
      at += head.recordBytes;
    }
  }

  /** Only once `isFinished`. Returns false at the end, which is at once if the read failed. */
  next(): boolean {
    const { block, head, format } = this;
    const { regionBytes, runBytes, pageBytes } = this.allocator.geometry;
    while (this.at < regionBytes) {
      const { at } = this;
      this.at = roundUp(at + 1, pageBytes);
      if (!head.moveTo(block, at, regionBytes, format)) continue;
      const { recordBytes } = head;
      this.extent = this.region * regionBytes + at;
      head.readKey(this.key);
      this.hasValue = recordBytes <= runBytes;
      if (!this.hasValue) {
        // Perhaps a span. Its length cannot be checked here, so it is not trusted to skip by.
        if (at % pageBytes === 0) return true;
      } else if (at + recordBytes <= regionBytes) {
        if (!head.isIntact(block.address + at, this.allocator.seedFor(this.extent))) continue;
        this.value.setInline(block, at + head.headBytes, head.valueBytes);
        this.at = at + recordBytes;
        return true;
      }
    }
    return false;
  }
}

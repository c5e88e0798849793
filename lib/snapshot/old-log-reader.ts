import { readSync } from "node:fs";
import { RegionScan } from "../flash/region-scan";
import { Outcome, type Transfer } from "../flash/transfer";
import { Block, memory } from "../io/block";
import { filesystem } from "../io/filesystem";
import { copyBytes, crc32c } from "../io/quick-calls";
import type { OldIndex } from "./old-cold-keys";
import { type OldLog, type OldLogs, type OldRegion, Pace, regionOf, rowsOf } from "./old-logs";

/**
 * One shard's way through all the old regions. Every shard takes them in the same order, oldest
 * first, and the last to leave a region gives its disk back, for the new files to grow into. Its
 * reads block, and go through the page cache, where the other shards find them.
 */
export class OldLogReader {
  /** The region that `next` found. */
  scan: RegionScan | undefined = undefined;
  private readonly logs: readonly OldLog[];
  private readonly rows: DataView;
  private readonly pace: Int32Array;
  private readonly regionsDone: number[];
  private totalDone = 0;
  private logIndex = 0;
  private readonly regionBlock: Block;
  private readonly spanBlock: Block;

  constructor(
    old: OldLogs,
    private readonly shardCount: number,
  ) {
    this.logs = old.logs.filter((log) => log.rowCount > 0);
    this.rows = rowsOf(old);
    this.pace = new Int32Array(old.pace);
    this.regionsDone = this.logs.map(() => 0);
    const sizeBytes = Math.max(1, ...this.logs.map((log) => log.geometry.regionBytes));
    [this.regionBlock, this.spanBlock] = [0, 1].map(
      () => new Block(memory.map(sizeBytes, false), sizeBytes),
    );
  }

  /** True if the next region must wait for slower shards. */
  get isAhead(): boolean {
    return this.totalDone >= Atomics.load(this.pace, Pace.RELEASED) + Pace.WINDOW_REGIONS;
  }

  /** The size of the region that `next` found. */
  get regionBytes(): number {
    return this.logs[this.logIndex].geometry.regionBytes;
  }

  /** The cold index of its log, if that had one. */
  get coldIndex(): OldIndex | undefined {
    return this.logs[this.logIndex].coldIndex;
  }

  /** Reads the next region. Returns false after the last. One that cannot be read has no records. */
  next(): boolean {
    // The logs advance by equal shares, so that the new ones come out in about the order of age.
    const shares = this.logs.map((log, index) => this.regionsDone[index] / log.rowCount);
    const least = Math.min(1, ...shares);
    if (least === 1) return false;
    this.logIndex = shares.indexOf(least);
    const { geometry } = this.logs[this.logIndex];
    const region = this.regionAhead(0);
    const read = (transfer: Transfer) => {
      if (!readWhole(region, 0, this.regionBlock, geometry.regionBytes))
        transfer.outcome = Outcome.FAILED;
      transfer.onFinished();
    };
    const seedFor = (extent: number) => this.seedFor(region, extent);
    const formatAt = () => region.format;
    const lender = { take: () => this.regionBlock, give: () => undefined };
    this.scan = new RegionScan(region.number, { read }, { geometry, seedFor, formatAt }, lender);
    return true;
  }

  /** Leaves the region. Returns true if this shard was the last to. */
  leave(): boolean {
    const { fd, offsetBytes } = this.regionAhead(0);
    const word = this.totalDone++ % Pace.WINDOW_REGIONS;
    this.regionsDone[this.logIndex]++;
    this.scan = undefined;
    if (Atomics.add(this.pace, word, 1) + 1 < this.shardCount) return false;
    filesystem.punchHole(fd, offsetBytes, this.regionBytes);
    Atomics.store(this.pace, word, 0);
    Atomics.add(this.pace, Pace.RELEASED, 1);
    return true;
  }

  /**
   * Copies the value of the span that the scan is at to an address, and says whether it is intact.
   * The regions that it goes on in were opened later, so they are still there.
   */
  readSpan({ head, extent }: RegionScan, valueBytes: number, toAddress: number): boolean {
    const { spanBlock, regionBytes } = this;
    const { rowCount } = this.logs[this.logIndex];
    let region = this.regionAhead(0);
    let checksum = head.checksumOfHead(this.seedFor(region, extent));
    let at = head.at + head.headBytes;
    for (let doneBytes = 0, ahead = 0; ; at = 0) {
      const pieceBytes = Math.min(valueBytes - doneBytes, regionBytes - at);
      if (!readWhole(region, at, spanBlock, pieceBytes)) return false;
      checksum = crc32c(checksum, spanBlock.address, pieceBytes);
      copyBytes(toAddress + doneBytes, spanBlock.address, pieceBytes);
      doneBytes += pieceBytes;
      if (doneBytes === valueBytes) break;
      // Regions of the log's other streams may lie between.
      const { continuation } = region;
      do {
        if (this.regionsDone[this.logIndex] + ++ahead === rowCount) return false;
        region = this.regionAhead(ahead);
      } while (region.number !== continuation);
    }
    return checksum === head.checksum;
  }

  close(): void {
    for (const { address, sizeBytes } of [this.regionBlock, this.spanBlock]) {
      memory.unmap(address, sizeBytes);
    }
  }

  private regionAhead(count: number): OldRegion {
    const { logIndex } = this;
    return regionOf(this.rows, this.logs[logIndex], this.regionsDone[logIndex] + count);
  }

  private seedFor({ salt }: OldRegion, extent: number): number {
    return (salt + (extent % this.regionBytes)) | 0;
  }
}

function readWhole(region: OldRegion, at: number, into: Block, sizeBytes: number): boolean {
  try {
    return readSync(region.fd, into.bytes, 0, sizeBytes, region.offsetBytes + at) === sizeBytes;
  } catch {
    // As for a client, a value that cannot be read is a miss. The load counts what it lost.
    return false;
  }
}

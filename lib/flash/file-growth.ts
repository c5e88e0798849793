import type { Clock, Disk, DiskRequest } from "../io/interfaces";
import { RunningTime, RunningTimeLimit } from "../io/running-time";
import type { ExternalAllocator } from "./external-allocator";
import type { FlashFile } from "./flash-file";
import { regionsIn } from "./geometry";

const RETRY_MS = 10_000;
/** After this much running time, writers no longer wait for a growth that has not been answered. */
const PATIENCE_MS = 10_000;

/** Grows one flash file ahead of need, a step at a time, up to its limit. */
export class FileGrowth implements DiskRequest {
  private stepBytes: number;
  /** The size asked for, or 0 while nothing is. */
  private askedBytes = 0;
  private readonly running: RunningTime;
  /** In running time. */
  private askedAtMs = 0;
  private retryAtMs = 0;

  constructor(
    private readonly file: FlashFile,
    private readonly fileIndex: number,
    private readonly allocator: ExternalAllocator,
    private readonly disk: Disk,
    private readonly clock: Clock,
    private readonly onFailed: (errno: number) => void,
  ) {
    this.running = new RunningTime(clock);
    this.stepBytes = allocator.geometry.growBytes;
    this.addRegions();
  }

  get isPossible(): boolean {
    const { nowMs } = this.clock;
    if (this.askedBytes !== 0) return this.running.nowMs < this.askedAtMs + PATIENCE_MS;
    const isUp = this.allocator.files[this.fileIndex].isUp;
    return isUp && this.file.sizeBytes < this.file.maxBytes && nowMs >= this.retryAtMs;
  }

  /** How soon writers who wait for this file should look at `isPossible` again. */
  get waitMs(): number {
    if (this.askedBytes !== 0) return this.isPossible ? RunningTimeLimit.POLL_MS : Infinity;
    return this.retryAtMs > this.clock.nowMs ? this.retryAtMs - this.clock.nowMs : Infinity;
  }

  growIfLow(wantedRegions: number): void {
    const { file } = this;
    if (this.askedBytes !== 0 || !this.isPossible) return;
    const { geometry } = this.allocator;
    const growBytes = file.growBytes ?? geometry.growBytes;
    const marginRegions = growBytes / geometry.regionBytes / 4;
    if (this.allocator.files[this.fileIndex].free.count >= wantedRegions + marginRegions) return;
    this.askedBytes = Math.min(file.maxBytes, file.sizeBytes + Math.min(this.stepBytes, growBytes));
    this.askedAtMs = this.running.nowMs;
    this.disk.allocate(file.fd, file.sizeBytes, this.askedBytes - file.sizeBytes, this);
  }

  onDiskDone(result: number): void {
    const { growBytes, regionBytes } = this.allocator.geometry;
    if (result >= 0) {
      this.file.sizeBytes = this.askedBytes;
      this.addRegions();
    } else if (this.stepBytes > regionBytes) {
      // The disk may have room for less.
      this.stepBytes /= 2;
    } else {
      this.stepBytes = growBytes;
      this.retryAtMs = this.clock.nowMs + RETRY_MS;
      this.onFailed(result);
    }
    this.askedBytes = 0;
  }

  private addRegions(): void {
    const { allocator, fileIndex } = this;
    const count = regionsIn(this.file.sizeBytes, allocator.geometry);
    while (allocator.files[fileIndex].regionCount < count) allocator.addRegion(fileIndex);
  }
}

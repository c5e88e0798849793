import type { Clock, Disk, DiskRequest } from "../io/interfaces";
import { RunningTime, RunningTimeLimit } from "../io/running-time";
import { assert } from "../base/assert";
import { Counter, type Stats } from "../base/stats";
import type { ExternalAllocator } from "./external-allocator";
import { FaultLog } from "./fault-log";
import { FileGrowth } from "./file-growth";
import { FileHealth } from "./file-health";
import { type FlashFile, FlashLayout } from "./flash-file";
import { Outcome, type Transfer } from "./transfer";

/** A transfer is given up on when its file has answered nothing for this long... */
const SILENCE_MAX_MS = 3000;
/** ...or when it alone has gone unanswered for this long. Both are in running time. */
const TRANSFER_MAX_MS = 30_000;

interface Device {
  readonly file: FlashFile;
  readonly health: FileHealth;
  readonly faults: FaultLog;
  readonly growth: FileGrowth;
}

/** One request to the kernel. */
class Part implements DiskRequest {
  isRead = false;
  isAbandoned = false;
  bytes = 0;
  /** In running time. */
  startedAtMs = 0;
  indexInFlight = 0;

  constructor(
    private readonly onDone: (part: Part, result: number) => void,
    public transfer: Transfer,
    public device: Device,
  ) {}

  onDiskDone(result: number): void {
    this.onDone(this, result);
  }
}

/** A shard's flash files: moves pages to and from extents, and survives what disks do. */
export class DiskStorage {
  private readonly devices: Device[];
  private readonly inFlight: Part[] = [];
  private readonly spareParts: Part[] = [];
  /** Aimed at a file that is being rested. They end, unanswered, at the end of the turn. */
  private readonly refused: Transfer[] = [];
  /** A disk is judged by this, so that it is not blamed for a pause of the process. */
  private readonly running: RunningTime;
  private nextTimeoutCheckMs = 0;

  constructor(
    files: readonly FlashFile[],
    private readonly allocator: ExternalAllocator,
    private readonly disk: Disk,
    private readonly clock: Clock,
    private readonly stats: Stats,
    log: (line: string) => void,
  ) {
    this.running = new RunningTime(clock);
    this.devices = files.map((file, index) => {
      const faults = new FaultLog(file.path, clock, log);
      const growth = new FileGrowth(file, index, allocator, disk, clock, (errno) => {
        stats.counters[Counter.tiered_grow_errors]++;
        faults.report("grow", errno);
      });
      return { file, health: new FileHealth(), faults, growth };
    });
  }

  get capacityBytes(): number {
    let bytes = 0;
    for (const { file } of this.devices) bytes += file.sizeBytes;
    return bytes;
  }

  get failingCount(): number {
    let count = 0;
    for (const { health } of this.devices) if (health.isFailing) count++;
    return count;
  }

  /** True if more regions will come without any being emptied. */
  get canGrow(): boolean {
    for (const { growth } of this.devices) if (growth.isPossible) return true;
    return false;
  }

  /** Reads whole pages. A span is one read wherever its regions are next to each other. */
  read(transfer: Transfer, extent: number, bytes: number, address: number): void {
    const { allocator } = this;
    this.begin(transfer);
    for (let at = extent, doneBytes = 0; doneBytes < bytes;) {
      const device = this.deviceOf(at);
      const offsetBytes = this.offsetOf(at);
      let partBytes = 0;
      do {
        const stepBytes = Math.min(bytes - doneBytes - partBytes, allocator.roomAt(at));
        partBytes += stepBytes;
        at = allocator.follow(at, stepBytes);
      } while (
        doneBytes + partBytes < bytes &&
        this.deviceOf(at) === device &&
        this.offsetOf(at) === offsetBytes + partBytes
      );
      if (!device.health.takesReads(this.clock.nowMs)) return this.refuse(transfer);
      const part = this.startPart(transfer, device, true, partBytes);
      this.disk.read(device.file.fd, offsetBytes, address + doneBytes, partBytes, part);
      doneBytes += partBytes;
    }
  }

  /** Writes whole pages, within one region. */
  write(transfer: Transfer, extent: number, bytes: number, address: number): void {
    const device = this.deviceOf(extent);
    this.begin(transfer);
    if (!device.health.takesWrites(this.clock.nowMs)) return this.refuse(transfer);
    const part = this.startPart(transfer, device, false, bytes);
    this.disk.write(device.file.fd, this.offsetOf(extent), address, bytes, part);
  }

  reportDamage(extent: number): void {
    this.stats.counters[Counter.tiered_checksum_errors]++;
    this.deviceOf(extent).faults.report("checksum");
  }

  /** Ends what will not end by itself, and grows files that lack `wantedRegions` and a margin. */
  work(wantedRegions: number): void {
    const { nowMs } = this.clock;
    const ranMs = this.running.nowMs;
    if (ranMs >= this.nextTimeoutCheckMs) this.abandonUnanswered(ranMs);
    for (let transfer; (transfer = this.refused.pop()) !== undefined;) this.endPart(transfer);
    for (let index = 0; index < this.devices.length; index++) {
      const { health, growth } = this.devices[index];
      this.allocator.files[index].isUp = health.takesWrites(nowMs);
      growth.growIfLow(wantedRegions);
    }
  }

  /** How long `work` can wait. `wantsToWrite` makes another try at growing worth a turn. */
  waitMs(wantsToWrite: boolean): number {
    if (this.refused.length > 0) return 0;
    let waitMs = this.inFlight.length > 0 ? RunningTimeLimit.POLL_MS : Infinity;
    for (const { health, growth } of this.devices) {
      const restMs = health.restsUntilMs - this.clock.nowMs;
      if (restMs > 0) waitMs = Math.min(waitMs, restMs);
      if (wantsToWrite) waitMs = Math.min(waitMs, growth.waitMs);
    }
    return waitMs;
  }

  private readonly onPartDone = (part: Part, result: number): void => {
    const { transfer, device } = part;
    const ok = result === part.bytes;
    device.health.onAnswer(this.running.nowMs);
    if (part.isAbandoned) device.health.abandonedBytes -= part.bytes;
    else this.leaveFlight(part);
    if (part.isRead) this.countRead(part, ok);
    else this.countWrite(part, ok);
    if (!ok) {
      device.faults.report(part.isRead ? "read" : "write", result);
      if (transfer.outcome === Outcome.OK) transfer.outcome = Outcome.FAILED;
    }
    this.spareParts.push(part);
    this.endPart(transfer);
  };

  private countRead(part: Part, ok: boolean): void {
    const { counters } = this.stats;
    if (ok) counters[Counter.tiered_bytes_read] += part.bytes;
    else counters[Counter.tiered_read_errors]++;
    this.stats.recordReadLatency((this.running.nowMs - part.startedAtMs) * 1000);
  }

  private countWrite(part: Part, ok: boolean): void {
    const { counters } = this.stats;
    if (ok) {
      counters[Counter.tiered_bytes_written] += part.bytes;
      part.device.health.onWritten();
    } else {
      counters[Counter.tiered_write_errors]++;
      part.device.health.onWriteFailed(this.clock.nowMs);
    }
  }

  private begin(transfer: Transfer): void {
    transfer.partsLeft = 0;
    transfer.outcome = Outcome.OK;
    transfer.isFinished = false;
  }

  private refuse(transfer: Transfer): void {
    transfer.partsLeft++;
    transfer.outcome = Outcome.UNANSWERED;
    this.refused.push(transfer);
  }

  private startPart(transfer: Transfer, device: Device, isRead: boolean, bytes: number): Part {
    const part = this.spareParts.pop() ?? new Part(this.onPartDone, transfer, device);
    part.transfer = transfer;
    part.device = device;
    part.isRead = isRead;
    part.isAbandoned = false;
    part.bytes = bytes;
    part.startedAtMs = this.running.nowMs;
    part.indexInFlight = this.inFlight.push(part) - 1;
    transfer.partsLeft++;
    this.stats.counters[isRead ? Counter.tiered_disk_reads : Counter.tiered_disk_writes]++;
    return part;
  }

  private endPart(transfer: Transfer): void {
    assert(transfer.partsLeft > 0, "a transfer was answered twice");
    if (--transfer.partsLeft > 0) return;
    finish(transfer);
    transfer.onReleased();
  }

  private leaveFlight(part: Part): void {
    const last = this.inFlight[this.inFlight.length - 1];
    this.inFlight[part.indexInFlight] = last;
    last.indexInFlight = part.indexInFlight;
    this.inFlight.pop();
  }

  private abandonUnanswered(ranMs: number): void {
    this.nextTimeoutCheckMs = ranMs + RunningTimeLimit.POLL_MS;
    // Backwards, as leaving fills the gap from the end, where callbacks also add new parts.
    for (let index = this.inFlight.length - 1; index >= 0; index--) {
      const part = this.inFlight[index];
      const { health, faults } = part.device;
      const isSilent = ranMs - Math.max(part.startedAtMs, health.answeredAtMs) >= SILENCE_MAX_MS;
      if (!isSilent && ranMs - part.startedAtMs < TRANSFER_MAX_MS) continue;
      this.leaveFlight(part);
      part.isAbandoned = true;
      health.abandonedBytes += part.bytes;
      if (isSilent) health.onSilence(this.clock.nowMs, part.isRead);
      this.stats.counters[Counter.tiered_timeouts]++;
      faults.report("timeout");
      part.transfer.outcome = Outcome.UNANSWERED;
      finish(part.transfer);
    }
  }

  private deviceOf(extent: number): Device {
    return this.devices[this.allocator.regions.file[this.allocator.regionOf(extent)]];
  }

  private offsetOf(extent: number): number {
    const { allocator } = this;
    const region = allocator.regionOf(extent);
    const shift = allocator.regions.indexInFile[region] - region;
    return FlashLayout.HEADER_BYTES + extent + shift * allocator.geometry.regionBytes;
  }
}

function finish(transfer: Transfer): void {
  if (transfer.isFinished) return;
  transfer.isFinished = true;
  transfer.onFinished();
}

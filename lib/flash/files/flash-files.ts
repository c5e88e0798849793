import { existsSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { formatBytes } from "../../base/format-bytes";
import { OperatorError } from "../../base/operator-error";
import type { FlashFile } from "../flash-file";
import { type DeviceConfig, type DevicePlan, type DeviceSpace, planDevices } from "./flash-limits";
import { oldFileAt, refuseDevice, removeOldFile } from "./flash-place";
import { LockedFlashFile } from "./locked-flash-file";

export interface FlashDevice extends Readonly<DeviceConfig>, DevicePlan {
  /** Devices with the same number share their free space. */
  filesystem: number;
  /** One for each shard. */
  readonly files: LockedFlashFile[];
  /** From a run with more shards. */
  readonly leftovers: LockedFlashFile[];
}

export function flashFilePath(prefix: string, shard: number): string {
  const stem = existsSync(`${prefix}/`) ? join(prefix, "dashcached") : prefix;
  return `${stem}-${String(shard).padStart(4, "0")}.dcf`;
}

/** A server's flash files. Opening them changes nothing; `reset` or `adopt` begins the run. */
export class FlashFiles {
  readonly devices: FlashDevice[] = [];
  /** What `replace` has taken the names of. */
  private readonly retired: LockedFlashFile[] = [];

  constructor(
    wanted: readonly DeviceConfig[],
    private readonly shards: number,
    private readonly log: (line: string) => void,
  ) {
    try {
      const spaces = wanted.map((device) => this.openDevice(device));
      for (const [index, plan] of planDevices(spaces, shards).entries()) {
        Object.assign(this.devices[index], plan);
      }
    } catch (error) {
      this.removeNew();
      this.close();
      throw error;
    }
  }

  get limitBytes(): number {
    return this.devices.reduce((sum, device) => sum + device.fileLimitBytes * this.shards, 0);
  }

  get hasDirectIo(): boolean {
    return this.files.length > 0 && this.files.every((file) => file.hasDirectIo);
  }

  /** Starts empty. Returns each shard's files. */
  reset(): FlashFile[][] {
    return this.beginRun((file, device) => file.reset(device.fileLimitBytes));
  }

  /** Keeps the contents, for a caller that has an index of them. Returns each shard's files. */
  adopt(): FlashFile[][] {
    return this.beginRun((file, { fileLimitBytes, maxBytes = Infinity }) =>
      // A limit that only the free disk has set is no reason to cut off what a file has already.
      file.adopt(
        file.foundBytes * this.shards <= maxBytes
          ? Math.max(fileLimitBytes, file.foundBytes)
          : fileLimitBytes,
      ),
    );
  }

  /**
   * Starts empty in new files. The old ones stay open until `closeRetired`, but have no names, so
   * the kernel frees them if the process dies. Returns each shard's files.
   */
  replace(): FlashFile[][] {
    for (const { prefix, files, leftovers } of this.devices) {
      const old = [...files.splice(0), ...leftovers.splice(0)];
      this.retired.push(...old);
      // Last first, as in `removeLeftovers`.
      for (const file of old.toReversed()) file.remove();
      this.openShards(prefix, files);
    }
    return this.beginRun((file, device) => file.resetFrugally(device.fileLimitBytes));
  }

  closeRetired(): void {
    for (const file of this.retired.splice(0)) file.close();
  }

  /** The file of that id, if it is among those that were found, whatever the number of shards. */
  find(fileId: string): LockedFlashFile | undefined {
    const found = this.devices.flatMap(({ files, leftovers }) => [...files, ...leftovers]);
    return found.find((file) => file.previous?.fileId === fileId);
  }

  /** One shard's files, in the order that `reset` and `adopt` give them. */
  ofShard(shard: number): LockedFlashFile[] {
    return this.devices.map((device) => device.files[shard]);
  }

  /** Ends `continueRun`, durably, so that no copy of the last run's index matches the files. */
  async takeOver(): Promise<void> {
    const continued = this.files.filter((file) => file.isContinued);
    for (const file of continued) file.takeOver();
    if (continued.length > 0) await this.sync();
  }

  async sync(): Promise<void> {
    // All must end before a failure lets the caller close their descriptors.
    const outcomes = await Promise.allSettled(this.files.map((file) => file.sync()));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }

  /** Undoes a failed start, as far as it can: the failure is what the operator needs to hear. */
  removeNew(): void {
    for (const file of this.files.filter(({ isNew }) => isNew)) {
      try {
        file.remove();
      } catch {
        // The next start takes the file over.
      }
    }
  }

  close(): void {
    this.closeRetired();
    for (const { files, leftovers } of this.devices) {
      for (const file of [...files.splice(0), ...leftovers.splice(0)]) file.close();
    }
  }

  private get files(): LockedFlashFile[] {
    return this.devices.flatMap((device) => device.files);
  }

  private openDevice(config: DeviceConfig): DeviceSpace {
    const { prefix } = config;
    if (this.devices.some((device) => device.prefix === prefix)) {
      throw new OperatorError(`The flash path ${prefix} is given twice. Give it once.`);
    }
    const directory = dirname(flashFilePath(prefix, 0));
    refuseDevice(prefix, directory);
    const plan = { fileLimitBytes: 0, removesOldFile: false, isSqueezed: false };
    const device: FlashDevice = { ...config, ...plan, filesystem: 0, files: [], leftovers: [] };
    this.devices.push(device);
    this.openShards(prefix, device.files);
    for (let shard = this.shards; existsSync(flashFilePath(prefix, shard)); shard++) {
      try {
        device.leftovers.push(LockedFlashFile.open(flashFilePath(prefix, shard), shard));
      } catch {
        // It is not ours to remove, and we have no need of its name.
      }
    }

    const heldBytes = [...device.files, ...device.leftovers].reduce(
      (sum, file) => sum + file.heldBytes,
      0,
    );
    const filesystem = (device.filesystem = statSync(directory).dev);
    const { freeBytes } = device.files[0];
    return { ...config, filesystem, freeBytes, heldBytes, oldFile: oldFileAt(prefix) };
  }

  /** Every server locks shard 0 first, so two of them collide whatever their numbers of shards. */
  private openShards(prefix: string, into: LockedFlashFile[]): void {
    for (let shard = 0; shard < this.shards; shard++) {
      into.push(LockedFlashFile.open(flashFilePath(prefix, shard), shard));
    }
  }

  private beginRun(
    begin: (file: LockedFlashFile, device: FlashDevice) => FlashFile,
  ): FlashFile[][] {
    for (const device of this.devices) this.makeRoom(device);
    const byShard = Array.from({ length: this.shards }, (): FlashFile[] => []);
    // Shard by shard, so that old files shrink before new ones need their room.
    for (let shard = 0; shard < this.shards; shard++) {
      for (const device of this.devices) {
        const file = device.files[shard];
        if (file.isDamaged) this.log(`The header of ${file.path} is damaged, so it starts empty.`);
        byShard[shard].push(begin(file, device));
      }
    }
    return byShard;
  }

  private makeRoom(device: FlashDevice): void {
    const { prefix, maxBytes = 0, fileLimitBytes } = device;
    this.removeLeftovers(device);
    if (device.removesOldFile) {
      removeOldFile(prefix);
      this.log(`Removed ${prefix}, which Extstore would have overwritten, to make room for flash.`);
    }
    if (device.isSqueezed) {
      this.log(
        `Warning: the disk no longer has room for ${formatBytes(maxBytes)} at ${prefix}, so flash ` +
          `stays within ${formatBytes(fileLimitBytes * this.shards)}. Free some space, and restart.`,
      );
    }
  }

  /** Last first, so that a crash leaves no gap that would hide the rest from the next start. */
  private removeLeftovers({ leftovers }: FlashDevice): void {
    for (const file of leftovers.toReversed()) {
      file.remove();
      leftovers.pop()?.close();
      this.log(`Removed ${file.path}, which a run with more threads left behind.`);
    }
  }
}

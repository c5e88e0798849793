import { existsSync, statfsSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { OperatorError } from "../../base/operator-error";
import type { FlashFile } from "../flash-file";
import { type DeviceSpace, fileLimits } from "./flash-limits";
import { LockedFlashFile } from "./locked-flash-file";

/** Each shard has a file at the prefix. `maxBytes` is their total; unset, the free disk decides. */
export interface DeviceConfig {
  prefix: string;
  maxBytes: number | undefined;
}

export interface FlashDevice {
  readonly prefix: string;
  /** One for each shard. */
  readonly files: LockedFlashFile[];
  /** From a run with more shards. */
  readonly leftovers: LockedFlashFile[];
  /** The most that each file may grow to. */
  fileLimitBytes: number;
}

export function flashFilePath(prefix: string, shard: number): string {
  const stem = existsSync(`${prefix}/`) ? join(prefix, "dashcached") : prefix;
  return `${stem}-${String(shard).padStart(4, "0")}.dcf`;
}

/** A server's flash files. Opening them changes nothing; `reset` or `adopt` begins the run. */
export class FlashFiles {
  readonly devices: FlashDevice[] = [];

  constructor(
    wanted: readonly DeviceConfig[],
    private readonly shards: number,
    private readonly log: (line: string) => void,
  ) {
    try {
      const spaces = wanted.map(({ prefix, maxBytes }) => this.openDevice(prefix, maxBytes));
      for (const [index, limitBytes] of fileLimits(spaces, shards).entries()) {
        this.devices[index].fileLimitBytes = limitBytes;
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
    return this.beginRun((file, maxBytes) => file.reset(maxBytes));
  }

  /** Keeps the contents, for a caller that has an index of them. Returns each shard's files. */
  adopt(): FlashFile[][] {
    return this.beginRun((file, maxBytes) => file.adopt(maxBytes));
  }

  /** One shard's files, in the order that `reset` and `adopt` give them. */
  ofShard(shard: number): LockedFlashFile[] {
    return this.devices.map((device) => device.files[shard]);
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
    for (const { files, leftovers } of this.devices) {
      for (const file of [...files.splice(0), ...leftovers.splice(0)]) file.close();
    }
  }

  private get files(): LockedFlashFile[] {
    return this.devices.flatMap((device) => device.files);
  }

  private openDevice(prefix: string, maxBytes: number | undefined): DeviceSpace {
    if (this.devices.some((device) => device.prefix === prefix)) {
      throw new OperatorError(`The flash path ${prefix} is given twice. Give it once.`);
    }
    const device: FlashDevice = { prefix, files: [], leftovers: [], fileLimitBytes: 0 };
    this.devices.push(device);
    // Every server locks shard 0 first, so two of them collide whatever their numbers of shards.
    for (let shard = 0; shard < this.shards; shard++) {
      device.files.push(LockedFlashFile.open(flashFilePath(prefix, shard), shard));
    }
    for (let shard = this.shards; existsSync(flashFilePath(prefix, shard)); shard++) {
      try {
        device.leftovers.push(LockedFlashFile.open(flashFilePath(prefix, shard), shard));
      } catch {
        // It is not ours to remove, and we have no need of its name.
      }
    }

    const directory = dirname(device.files[0].path);
    const { bavail, bsize } = statfsSync(directory);
    const heldBytes = [...device.files, ...device.leftovers].reduce(
      (sum, file) => sum + file.heldBytes,
      0,
    );
    const filesystem = statSync(directory).dev;
    return { prefix, maxBytes, filesystem, freeBytes: bavail * bsize, heldBytes };
  }

  private beginRun(begin: (file: LockedFlashFile, maxBytes: number) => FlashFile): FlashFile[][] {
    for (const device of this.devices) this.removeLeftovers(device);
    const byShard = Array.from({ length: this.shards }, (): FlashFile[] => []);
    // Shard by shard, so that old files shrink before new ones need their room.
    for (let shard = 0; shard < this.shards; shard++) {
      for (const { files, fileLimitBytes } of this.devices) {
        const file = files[shard];
        if (file.isDamaged) this.log(`The header of ${file.path} is damaged, so it starts empty.`);
        byShard[shard].push(begin(file, fileLimitBytes));
      }
    }
    return byShard;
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

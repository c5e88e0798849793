import { randomInt } from "node:crypto";
import * as fs from "node:fs";
import { causeOf, codeOf } from "../../base/errno";
import type { FlashFiles } from "../../flash/files/flash-files";
import type { FlashFile } from "../../flash/flash-file";
import { type FlashGeometry, geometryFor, regionsIn } from "../../flash/geometry";
import { memory, withBlock } from "../../io/block";
import { directlyIfPossible } from "../../io/direct-io";
import { filesystem } from "../../io/filesystem";
import { posix } from "../../io/posix";
import { Slot, flushesIn, slotOffsetOf } from "../../snapshot/crash/catalog-format";
import type { CrashSetup } from "../../snapshot/crash/crash-recorder";
import { NOTE_SIZES, ringBytesOf } from "../../snapshot/crash/note-format";
import type { MappedNoteFile } from "../../snapshot/crash/note-writer";
import type { Cluster } from "../cluster";
import type { ShardSetup } from "../worker-pool";
import { bootMoment } from "./clock-step";
import {
  type CrashFolder,
  catalogName,
  crashFolderRefusal,
  isDiskFull,
  notesName,
} from "./crash-folder";
import { identityOf } from "./state-file";

const RING_BYTES = ringBytesOf(NOTE_SIZES);

/**
 * The files that one set of workers keeps for a crash. A full disk is no reason not to serve, so then
 * the server goes without them, and says so.
 */
export class CrashGuard {
  /** True once a start after a crash would find this run. */
  isArmed = false;
  private readonly salt = randomInt(-(2 ** 31), 2 ** 31);
  private readonly names = new Set<string>();
  private readonly fds: number[] = [];
  private readonly rings: number[] = [];
  private geometries: FlashGeometry[] = [];
  private fullDisk: unknown;

  constructor(
    private readonly folder: CrashFolder,
    private readonly flash: FlashFiles,
    private readonly log: (line: string) => void,
  ) {}

  /** Gives each shard its files. It leaves those of the last run as they are, but for the catalogs. */
  equip(shards: ShardSetup[]): ShardSetup[] {
    this.geometries = shards.map((shard) => shard.flashGeometry ?? geometryFor(shard.flashFiles));
    try {
      return shards.map((shard, index) => ({
        ...shard,
        crash: { notes: this.createNotes(index), ...this.openCatalog(index, shard.flashFiles) },
      }));
    } catch (error) {
      if (!isDiskFull(error)) throw crashFolderRefusal(this.folder, error);
      this.fullDisk = error;
      return shards;
    }
  }

  /** Has the shards note all that they hold. They must not have served, or change meanwhile. */
  async beginNotes(cluster: Pick<Cluster, "workers">): Promise<number[]> {
    if (this.fullDisk !== undefined) return [];
    return Promise.all(cluster.workers.map((worker) => worker.beginCrashNotes()));
  }

  /** Makes this the run that a start after a crash finds. `lastCases` is what `beginNotes` gave. */
  async arm(
    cluster: Pick<Cluster, "version" | "nowMs">,
    hashSeed: [number, number],
    lastCases: number[],
  ): Promise<void> {
    const { folder, flash, geometries } = this;
    const files = geometries.map((_, shard) => flash.ofShard(shard));
    try {
      if (this.fullDisk === undefined) {
        await folder.writeRun({
          writer: cluster.version,
          savedAtMs: Math.floor(cluster.nowMs()),
          boot: bootMoment(),
          shards: lastCases.map((lastCas, shard) => ({ lastCas, geometry: geometries[shard] })),
          hashSeed,
          flashFiles: files.map((ofShard) =>
            ofShard.map((file) => ({ ...identityOf(file), nextRunId: file.runId })),
          ),
          salt: this.salt,
        });
        this.isArmed = true;
      }
    } catch (error) {
      if (!isDiskFull(error)) throw crashFolderRefusal(folder, error);
      this.fullDisk = error;
    }
    await folder.clear((name) => this.isArmed && (name === "run" || this.names.has(name)));
    if (this.isArmed) return;
    this.log(
      `Warning: cannot write in ${folder.path}: ${causeOf(this.fullDisk)}. A crash of this run ` +
        "will lose the cache. Free some space, and restart.",
    );
  }

  /** Only once the workers have ended. */
  close(): void {
    for (const address of this.rings.splice(0)) memory.unmap(address, RING_BYTES);
    for (const fd of this.fds.splice(0)) fs.closeSync(fd);
  }

  private open(name: string): number {
    const fd = this.folder.openToWrite(name);
    this.names.add(name);
    this.fds.push(fd);
    return fd;
  }

  private createNotes(shard: number): MappedNoteFile {
    const fd = this.open(notesName(shard, this.salt));
    // A store to a page that the disk has no room for would kill the process.
    try {
      posix.allocateFile(fd, RING_BYTES);
    } catch (error) {
      if (codeOf(error) !== "ENOTSUP") throw error;
      fs.writeFileSync(fd, Buffer.alloc(RING_BYTES));
    }
    withBlock(Slot.PAGE_BYTES, ({ bytes }) =>
      directlyIfPossible(fd, () => fs.writeSync(fd, bytes, 0, bytes.length, RING_BYTES)),
    );
    const ringAddress = filesystem.mapFile(fd, RING_BYTES);
    this.rings.push(ringAddress);
    return { fd, salt: this.salt ^ shard, sizes: NOTE_SIZES, ringAddress };
  }

  private openCatalog(shard: number, flashFiles: FlashFile[]): Omit<CrashSetup, "notes"> {
    const files = this.flash.ofShard(shard).map(({ header }) => header);
    const geometry = this.geometries[shard];
    const fd = this.open(catalogName(shard, files, geometry));
    const regions = Math.max(...flashFiles.map(({ maxBytes }) => regionsIn(maxBytes, geometry)));
    return withBlock(Slot.PAGE_BYTES, (page) => {
      const { bytes } = page;
      const isCatalogNew = fs.readSync(fd, bytes, 0, bytes.length, 0) === 0;
      directlyIfPossible(fd, () => fs.writeSync(fd, bytes, 0, bytes.length, 0));
      // It stays sparse. A direct write that has to lengthen its file costs the kernel far more.
      fs.ftruncateSync(fd, slotOffsetOf(regions * files.length, geometry));
      return { catalogFd: fd, isCatalogNew, flushes: flushesIn(page) };
    });
  }
}

import type { FlashGeometry } from "../../flash/geometry";
import type { Block } from "../../io/block";
import type { BufferSource, Disk, DiskRequest } from "../../io/interfaces";
import { hasSoundHead, slotOffsetOf } from "./catalog-format";

export interface CatalogSource {
  fd: number;
  geometry: FlashGeometry;
  disk: Pick<Disk, "read">;
  pool: BufferSource;
}

/** A read of the start of one slot of a catalog, which begins at once. */
export class SlotRead implements DiskRequest {
  isFinished = false;
  /** False if the slot was never written, is damaged or could not be read. */
  isSound = false;
  readonly block: Block;

  constructor(
    private readonly source: CatalogSource,
    readonly place: number,
    bytes: number,
  ) {
    const { fd, geometry, disk, pool } = source;
    this.block = pool.take(bytes);
    // The file may end within the slot.
    this.block.bytes.fill(0);
    disk.read(fd, slotOffsetOf(place, geometry), this.block.address, bytes, this);
  }

  onDiskDone(result: number): void {
    this.isFinished = true;
    this.isSound = result > 0 && hasSoundHead(this.block, this.place);
  }

  /** Only once it is finished. */
  close(): void {
    this.source.pool.give(this.block);
  }
}

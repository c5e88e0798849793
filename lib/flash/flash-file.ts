export const enum FlashLayout {
  /** A file's own header. Regions follow it. */
  HEADER_BYTES = 64 * 1024,
  /** What an item's address can reach, over all of a shard's files. */
  SHARD_MAX_BYTES = 4 * 1024 ** 4,
}

/** An open flash file, as the main thread hands it to the shard that owns it. */
export interface FlashFile {
  path: string;
  fd: number;
  /** Every transfer is aligned to this: 4 KiB, or the device's block if that is larger. */
  pageBytes: number;
  /** What is allocated now, the header included. */
  sizeBytes: number;
  maxBytes: number;
  /** While it is set, the file grows by this and not by the geometry's step, as disk is short. */
  growBytes?: number;
}

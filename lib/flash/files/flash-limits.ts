import { OperatorError } from "../../base/operator-error";
import { FlashLayout } from "../flash-file";
import { formatBytes } from "../../base/format-bytes";

/** Of the disk that is free or ours already, what a device takes when no size is given. */
const DEFAULT_SHARE = 0.8;
/** A log needs a region to write, and others to empty meanwhile. */
const MIN_FILE_BYTES = 4 * 1024 * 1024;

export interface DeviceSpace {
  prefix: string;
  maxBytes: number | undefined;
  /** Devices with the same number share their `freeBytes`. */
  filesystem: number;
  freeBytes: number;
  /** Taken by our files from an earlier run. */
  heldBytes: number;
}

/** For each device, the size that each shard's file may grow to. */
export function fileLimits(devices: readonly DeviceSpace[], shards: number): number[] {
  const sizes = devices.flatMap(({ maxBytes }) => maxBytes ?? []);
  const reachBytes = sizes.reduce(
    (left, bytes) => left - bytes,
    shards * FlashLayout.SHARD_MAX_BYTES,
  );
  return devices.map((device) => {
    const neighbours = devices.filter(({ filesystem }) => filesystem === device.filesystem);
    const roomBytes = neighbours.reduce((sum, { heldBytes }) => sum + heldBytes, device.freeBytes);
    const askedBytes = neighbours.reduce((sum, { maxBytes }) => sum + (maxBytes ?? 0), 0);
    const unsized = neighbours.filter(({ maxBytes }) => maxBytes === undefined).length;
    const refuse = (problem: string, cure: string) =>
      new OperatorError(`Cannot keep flash at ${device.prefix}: ${problem}. ${cure}`);

    if (askedBytes > roomBytes) {
      throw refuse(
        `${formatBytes(askedBytes)} is asked of a disk with ${formatBytes(roomBytes)} free`,
        "Lower the flash size, or free some space.",
      );
    }
    const shareBytes = (DEFAULT_SHARE * (roomBytes - askedBytes)) / unsized;
    const totalBytes =
      device.maxBytes ?? Math.min(shareBytes, reachBytes / (devices.length - sizes.length));
    const fileBytes = Math.floor(totalBytes / shards);
    if (fileBytes < MIN_FILE_BYTES) {
      const needed = `the ${formatBytes(MIN_FILE_BYTES * shards)} that -t ${shards} needs`;
      throw device.maxBytes === undefined
        ? refuse(`its disk has too little free for ${needed}`, "Free some space.")
        : refuse(`${formatBytes(totalBytes)} is less than ${needed}`, "Raise the flash size.");
    }
    // The header is a whole number of pages of any size that we use.
    return fileBytes - (fileBytes % FlashLayout.HEADER_BYTES);
  });
}

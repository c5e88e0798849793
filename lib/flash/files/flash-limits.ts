import { formatBytes } from "../../base/format-bytes";
import { FlashLayout } from "../flash-file";
import { type OldFile, cannotKeepFlash } from "./flash-place";

/** Of the disk that is free or ours already, what a device takes when no size is given. */
const DEFAULT_SHARE = 0.8;
/** A log needs a region to write, and others to empty meanwhile. */
export const MIN_FILE_BYTES = 4 * 1024 * 1024;

/** Each shard has a file at the prefix. `maxBytes` is their total; unset, the free disk decides. */
export interface DeviceConfig {
  prefix: string;
  maxBytes: number | undefined;
  /** Extstore would have overwritten a file at the prefix, so it may go if its room is needed. */
  replacesExtstore?: boolean;
}

export interface DeviceSpace extends DeviceConfig {
  /** Devices with the same number share their `freeBytes`. */
  filesystem: number;
  /** Undefined if the filesystem keeps no count. */
  freeBytes: number | undefined;
  /** Taken by our files from an earlier run. */
  heldBytes: number;
  oldFile: OldFile | undefined;
}

export interface DevicePlan {
  /** The size that each shard's file may grow to. */
  fileLimitBytes: number;
  removesOldFile: boolean;
  /** True if the disk no longer has room for the size that was asked for. */
  isSqueezed: boolean;
}

export function planDevices(devices: readonly DeviceSpace[], shards: number): DevicePlan[] {
  const unsized = devices.filter(({ maxBytes }) => maxBytes === undefined).length;
  const reachBytes = shards * FlashLayout.SHARD_MAX_BYTES - sum(devices, askedBytesOf);
  return devices.map((device) => {
    const neighbours = devices.filter(({ filesystem }) => filesystem === device.filesystem);
    const { totalBytes, ...plan } = shareOf(device, neighbours);
    const reachableBytes = device.maxBytes ?? reachBytes / unsized;
    const fileBytes = Math.floor(Math.min(totalBytes, reachableBytes) / shards);
    if (fileBytes < MIN_FILE_BYTES) throw tooSmall(device, totalBytes, shards);
    // The header is a whole number of pages of any size that we use.
    return { ...plan, fileLimitBytes: fileBytes - (fileBytes % FlashLayout.HEADER_BYTES) };
  });
}

/** What one device gets of the filesystem that it shares with `neighbours`, itself among them. */
function shareOf(device: DeviceSpace, neighbours: DeviceSpace[]) {
  const { prefix, maxBytes, freeBytes, heldBytes } = device;
  if (freeBytes === undefined && maxBytes === undefined) {
    const problem = "its filesystem does not say how much is free";
    throw cannotKeepFlash(prefix, problem, "Give a size with --tiered_max_file_size.");
  }
  const askedBytes = sum(neighbours, askedBytesOf);
  let roomBytes = (freeBytes ?? Infinity) + sum(neighbours, (each) => each.heldBytes);
  const needsOldFiles = askedBytes > roomBytes;
  if (needsOldFiles) roomBytes += sum(neighbours, reclaimableBytesOf);
  const removesOldFile = needsOldFiles && reclaimableBytesOf(device) > 0;
  const isSqueezed = askedBytes > roomBytes && maxBytes !== undefined;

  // A server that ran here before starts again with what there is, however full the disk.
  if (isSqueezed && heldBytes < MIN_FILE_BYTES) throw noRoom(device, askedBytes, roomBytes);
  let totalBytes: number;
  if (maxBytes === undefined) {
    const unsized = neighbours.filter((each) => each.maxBytes === undefined).length;
    totalBytes = Math.max(heldBytes, (DEFAULT_SHARE * (roomBytes - askedBytes)) / unsized);
  } else if (isSqueezed) {
    totalBytes = Math.max(heldBytes, (DEFAULT_SHARE * roomBytes * maxBytes) / askedBytes);
  } else {
    totalBytes = maxBytes;
  }
  return { totalBytes, removesOldFile, isSqueezed };
}

function noRoom(device: DeviceSpace, askedBytes: number, roomBytes: number): Error {
  const { prefix, oldFile } = device;
  const problem = `${formatBytes(askedBytes)} is asked of a disk with ${formatBytes(roomBytes)} free`;
  if (oldFile === undefined || reclaimableBytesOf(device) > 0) {
    return cannotKeepFlash(prefix, problem, "Lower the flash size, or free some space.");
  }
  const cure = oldFile.isInUse
    ? "It is in use or cannot be read: stop its server and remove it, or lower the flash size."
    : "If it is Extstore's, remove it, or let --as-memcached do so. Otherwise lower the flash size.";
  const taken = `the file ${prefix} takes ${formatBytes(oldFile.heldBytes)}`;
  return cannotKeepFlash(prefix, `${problem}, and ${taken}`, cure);
}

function tooSmall({ prefix, maxBytes }: DeviceSpace, totalBytes: number, shards: number): Error {
  const needed = `the ${formatBytes(MIN_FILE_BYTES * shards)} that -t ${shards} needs`;
  return totalBytes === maxBytes
    ? cannotKeepFlash(
        prefix,
        `${formatBytes(totalBytes)} is less than ${needed}`,
        "Raise the flash size.",
      )
    : cannotKeepFlash(prefix, `its disk has too little free for ${needed}`, "Free some space.");
}

const askedBytesOf = ({ maxBytes }: DeviceSpace): number => maxBytes ?? 0;

const reclaimableBytesOf = ({ replacesExtstore, oldFile }: DeviceSpace): number =>
  replacesExtstore && oldFile && !oldFile.isInUse ? oldFile.heldBytes : 0;

const sum = (devices: readonly DeviceSpace[], bytesOf: (device: DeviceSpace) => number): number =>
  devices.reduce((total, device) => total + bytesOf(device), 0);

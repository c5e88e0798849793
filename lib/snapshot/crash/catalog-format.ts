/**
 * A shard's catalog has a slot for each region of its flash. That says how to read the region, for
 * a recovery that has no notes, and lists its records where that saves reading much of it.
 */

import type { ExternalAllocator } from "../../flash/external-allocator";
import { type FlashGeometry, roundUp } from "../../flash/geometry";
import type { Block } from "../../io/block";
import { crc32c } from "../../io/quick-calls";
import { RegionField } from "../region-entry";

/** Fields are byte offsets. */
export const enum Slot {
  CHECKSUM = 0, //       CRC32C of the rest of the head
  LIST_CHECKSUM = 4, //  CRC32C of the list
  WRITTEN_AT_MS = 8, //  f64, which differs for each write
  LIST_BYTES = 16, //    u32; 0 if the region must be read
  /** The region's entry, as in a state, but with places for the regions' numbers. */
  ENTRY = 20,
  /** For each record, its offset in the region as a u32, and its head and key as on flash. */
  LIST = ENTRY + RegionField.SIZE_BYTES,
  OFFSET_BYTES = 4,
  PAGE_BYTES = 4096,
}

/** The file's first slot is of no region. It is written at each flush_all. */
export const enum FlushSlot {
  PLACE = -1,
  FLUSHED_AT_MS = Slot.ENTRY, //      f64: slots written until then count no more
  FLUSH_AT_SECONDS = Slot.ENTRY + 8, // f64: of a delayed one, or Infinity
}

/** So a list adds about 2% to the bytes written at most. Records of 4,000 B need half that. */
const REGION_BYTES_PER_LIST_BYTE = 48;

export function slotBytesOf({ regionBytes }: FlashGeometry): number {
  return roundUp(regionBytes / REGION_BYTES_PER_LIST_BYTE, Slot.PAGE_BYTES);
}

export function slotOffsetOf(place: number, geometry: FlashGeometry): number {
  return (place + 1) * slotBytesOf(geometry);
}

/** A number for a region that is the same in every run on the same files. */
export function placeAt(file: number, indexInFile: number, fileCount: number): number {
  return indexInFile * fileCount + file;
}

export function placeOf({ regions, files }: ExternalAllocator, region: number): number {
  return placeAt(regions.file[region], regions.indexInFile[region], files.length);
}

/** Sets the checksums of a slot whose other fields are set. */
export function sealSlot(slot: Block, place: number): void {
  slot.view.setInt32(Slot.LIST_CHECKSUM, checksumOfList(slot), true);
  slot.view.setInt32(Slot.CHECKSUM, checksumOfHead(slot, place), true);
}

export function hasSoundHead(slot: Block, place: number): boolean {
  return slot.view.getInt32(Slot.CHECKSUM, true) === checksumOfHead(slot, place);
}

/** What the first slot says of flush_all. */
export interface Flushes {
  lastAtMs: number;
  nextAtSeconds: number;
}

export function flushesIn(slot: Block): Flushes {
  if (!hasSoundHead(slot, FlushSlot.PLACE)) return { lastAtMs: 0, nextAtSeconds: Infinity };
  return {
    lastAtMs: slot.view.getFloat64(FlushSlot.FLUSHED_AT_MS, true),
    nextAtSeconds: slot.view.getFloat64(FlushSlot.FLUSH_AT_SECONDS, true),
  };
}

/** For a slot with a sound head, all of which has been read. */
export function hasSoundList(slot: Block): boolean {
  const listBytes = listBytesOf(slot);
  if (listBytes === 0 || Slot.LIST + listBytes > slot.sizeBytes) return false;
  return slot.view.getInt32(Slot.LIST_CHECKSUM, true) === checksumOfList(slot);
}

export function listBytesOf(slot: Block): number {
  return slot.view.getUint32(Slot.LIST_BYTES, true);
}

function checksumOfList(slot: Block): number {
  return crc32c(0, slot.address + Slot.LIST, listBytesOf(slot));
}

function checksumOfHead(slot: Block, place: number): number {
  return crc32c(place, slot.address + Slot.LIST_CHECKSUM, Slot.LIST - Slot.LIST_CHECKSUM);
}

/** The flash of a run with another number of shards, as the main thread hands it to every shard. */

import { copy, Block, memory } from "../io/block";
import { posix } from "../io/posix";
import { type FlashGeometry, regionsIn } from "../flash/geometry";
import { FlashLayout } from "../flash/flash-file";
import type { RecordFormat } from "../flash/flash-record";
import { damageAt } from "./file-error";
import { Frame, FrameKind } from "./frame";
import { FrameReader } from "./frame-reader";
import { type OldIndex, PLACE_BYTES, notePlaces } from "./old-cold-keys";
import { RegionField } from "./region-entry";
import type { SavedFile } from "./saved-file";

/** A region's row is the start of its entry in the state, up to and with its continuation. */
export const enum Row {
  SIZE_BYTES = RegionField.SPAN_HASH_HIGH,
}

/** One old shard's flash. */
export interface OldLog {
  geometry: FlashGeometry;
  /** In the order of the state's `flashFiles`. */
  fds: number[];
  /** The rows of its regions that were in use, oldest first. */
  firstRow: number;
  rowCount: number;
  /** If it had cold keys. */
  coldIndex: OldIndex | undefined;
}

export interface OldLogs {
  logs: OldLog[];
  /**
   * The rows, and after them the places of the cold buckets. They are mapped, so that they can be
   * given back without waiting for every thread's GC.
   */
  rowsAddress: number;
  rowsBytes: number;
  /** For the OldLogReaders to keep in step by. */
  pace: SharedArrayBuffer;
}

/** How many regions a shard may be ahead of the slowest, and so the disk that waits for that one. */
export const enum Pace {
  WINDOW_REGIONS = 8,
  /** A word for each region of the window counts who has passed it. This one follows them. */
  RELEASED = WINDOW_REGIONS,
}

/** Reads the regions of a state, whose files are `fdsByShard`. Throws a FileError. */
export function readOldLogs({ fd, header, summary }: SavedFile, fdsByShard: number[][]): OldLogs {
  let rowLimit = 0;
  const logs = summary.shards.map(({ geometry, cold }, shard) => {
    if (geometry === undefined) return undefined;
    const firstRow = rowLimit;
    for (const file of summary.flashFiles?.[shard] ?? [])
      rowLimit += regionsIn(file.sizeBytes, geometry);
    const coldIndex = cold && { ...cold, placesAddress: 0 };
    return { geometry, fds: fdsByShard[shard], firstRow, rowCount: 0, rowLimit, coldIndex };
  });
  const indexes = logs.flatMap((log) => log?.coldIndex ?? []);
  const placesBytes = indexes.reduce((sum, index) => sum + index.bucketCount * PLACE_BYTES, 0);
  const rowsBytes = (rowLimit + 1) * Row.SIZE_BYTES + placesBytes;
  const rows = new Block(memory.map(rowsBytes, false), rowsBytes);
  let placesAddress = rows.address + rowsBytes - placesBytes;
  for (const index of indexes) {
    index.placesAddress = placesAddress;
    placesAddress += index.bucketCount * PLACE_BYTES;
  }
  const pace = new SharedArrayBuffer(4 * (Pace.RELEASED + 1));
  const old = {
    logs: logs.flatMap((log) => log ?? []),
    rowsAddress: rows.address,
    rowsBytes,
    pace,
  };
  const reader = new FrameReader(fd, header);
  try {
    while (rowLimit > 0 && reader.next()) {
      if (reader.kind !== FrameKind.REGIONS && reader.kind !== FrameKind.COLD) continue;
      reader.load();
      const log = logs.at(reader.shard);
      if (reader.kind === FrameKind.COLD) {
        if (log?.coldIndex === undefined) throw damageAt(reader.offsetBytes);
        notePlaces(reader, log.coldIndex);
        continue;
      }
      const end = Frame.PAYLOAD + reader.payloadBytes;
      for (
        let at = Frame.PAYLOAD;
        at + RegionField.SIZE_BYTES <= end;
        at += RegionField.SIZE_BYTES
      ) {
        const file = reader.block.view.getUint16(at + RegionField.FILE, true);
        const isSound = log && file < log.fds.length && log.firstRow + log.rowCount < log.rowLimit;
        if (!isSound) throw damageAt(reader.offsetBytes);
        copy(
          rows,
          (log.firstRow + log.rowCount++) * Row.SIZE_BYTES,
          reader.block,
          at,
          Row.SIZE_BYTES,
        );
      }
    }
    // Cold keys are looked up in the file, a bucket at a time and in no order.
    if (indexes.length > 0) posix.setDirectIo(fd, false);
    return old;
  } catch (error) {
    releaseOldLogs(old);
    throw error;
  } finally {
    reader.close();
  }
}

export function releaseOldLogs({ rowsAddress, rowsBytes }: OldLogs): void {
  memory.unmap(rowsAddress, rowsBytes);
}

/** One region that was in use. */
export interface OldRegion {
  fd: number;
  offsetBytes: number;
  number: number;
  salt: number;
  format: RecordFormat;
  continuation: number;
}

export const rowsOf = ({ rowsAddress, rowsBytes }: OldLogs): DataView =>
  new Block(rowsAddress, rowsBytes).view;

/** A log's region of that age, where 0 is the oldest. */
export function regionOf(rows: DataView, log: OldLog, age: number): OldRegion {
  const at = (log.firstRow + age) * Row.SIZE_BYTES;
  const field = (name: RegionField) => rows.getInt32(at + name, true);
  return {
    fd: log.fds[rows.getUint16(at + RegionField.FILE, true)],
    offsetBytes:
      FlashLayout.HEADER_BYTES + field(RegionField.INDEX_IN_FILE) * log.geometry.regionBytes,
    number: field(RegionField.NUMBER),
    salt: field(RegionField.SALT),
    format: rows.getUint16(at + RegionField.FORMAT, true),
    continuation: field(RegionField.CONTINUATION),
  };
}

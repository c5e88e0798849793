import { Counter } from "../base/stats";
import { ExtentUnit } from "../table/extent-unit";
import { type Item, Mark } from "../table/item";

/** Why a value that is only in RAM is to be written, which is also what is known of its future. */
export const enum Reason {
  /** Its key had no tiered value. */
  NEW,
  /** Likewise, and admission doubts that it will be read. */
  DOUBTED,
  /** Likewise, but its key was asked for after the tier had let an earlier value go. */
  RETURNED,
  /** It replaces a value that had left RAM. */
  OVERWRITE,
  /** It replaces a value that had not, so that a write of that one bought nothing. */
  EARLY_OVERWRITE,
  /** Its region was defragmented. */
  DEFRAGMENTED,
  /** Its region was evicted, while it was in RAM or after it had been read. */
  SPARED,
}

/** A value has no extent until the log takes it, so until then that field holds the reason. */
export function reasonOf(item: Item): Reason {
  return item.extent / ExtentUnit.BYTES;
}

export function setReason(item: Item, reason: Reason): void {
  item.extent = reason * ExtentUnit.BYTES;
}

/** Whether anybody has shown a want of this value, or of an earlier one of its key. */
export function isWanted(item: Item): boolean {
  const reason = reasonOf(item);
  return item.has(Mark.FETCHED) || reason === Reason.RETURNED || reason === Reason.DEFRAGMENTED;
}

/** Where the bytes of a write are counted. */
export function counterFor(reason: Reason): Counter {
  if (reason === Reason.DEFRAGMENTED) return Counter.tiered_written_defrag_bytes;
  if (reason === Reason.SPARED) return Counter.tiered_written_spared_bytes;
  return Counter.tiered_written_stored_bytes;
}

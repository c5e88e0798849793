import { Expiry, type Item } from "../table/item";
import type { TierPolicy } from "./tier-parts";
import { Reason } from "./write-reason";

/** The log's streams. A small log has only the first few, so those that gain most come first. */
const enum Lifetime {
  /** Nothing says that it will die. */
  LONG,
  /** It expires within `lowTtlSeconds`. */
  BRIEF,
  /** Its key has been overwritten, and is likely to be again. */
  UNTIL_OVERWRITTEN,
  /** It has outlived a region already. */
  PROVEN_LONG,
  /** It expires within a day. */
  HOURS,
}

const DAY_SECONDS = 24 * 60 * 60;

/** Whether a value that has just been stored stays unwritten for now. */
export function holdsBack(policy: TierPolicy, reason: Reason): boolean {
  if (reason === Reason.DOUBTED) return true;
  if (policy.itemAgeSeconds !== undefined) return policy.itemAgeSeconds > 0;
  if (policy.writePolicy === "auto") return reason === Reason.EARLY_OVERWRITE && policy.cooling;
  return policy.writePolicy === "lazy";
}

/** Sends values that will die together to the same regions, which then empty with no rewrite. */
export function streamFor(
  policy: TierPolicy,
  item: Item,
  reason: Reason,
  nowSeconds: number,
): number {
  const { expiresAt } = item;
  const ttlSeconds = expiresAt === Expiry.NEVER ? Infinity : expiresAt - nowSeconds;
  if (ttlSeconds < policy.lowTtlSeconds) return Lifetime.BRIEF;
  if (reason === Reason.OVERWRITE || reason === Reason.EARLY_OVERWRITE) {
    return Lifetime.UNTIL_OVERWRITTEN;
  }
  if (ttlSeconds <= DAY_SECONDS) return Lifetime.HOURS;
  const isMoved = reason === Reason.DEFRAGMENTED || reason === Reason.SPARED;
  return isMoved ? Lifetime.PROVEN_LONG : Lifetime.LONG;
}

import { Expiry } from "../item";

/**
 * An expiry in nine bits: a unit, which is a power of four seconds, and a count of such units from
 * a base time that a whole bucket shares. It is rounded up, by under a seventh of its distance
 * from the base, so an item never goes early. The exact time is in the item's record on flash.
 */
export const enum RoughExpiry {
  NEVER = 0,
  /** Flushed, or seen to have expired. Unlike a time, it holds if the calendar is set back. */
  DEAD = 1,
  BITS = 9,
}

const enum Count {
  BITS = 5,
  MAX = (1 << BITS) - 1,
}

/** `expiresAt` is in Unix seconds, and is not before the base. */
export function roughExpiryOf(expiresAt: number, baseSeconds: number): number {
  if (expiresAt === Expiry.NEVER) return RoughExpiry.NEVER;
  for (let scale = 1, unitSeconds = 1; ; scale++, unitSeconds *= 4) {
    const count = Math.ceil(expiresAt / unitSeconds) - Math.floor(baseSeconds / unitSeconds);
    if (count <= Count.MAX) return (scale << Count.BITS) | count;
  }
}

/** In Unix seconds, or an Expiry. */
export function secondsOf(roughExpiry: number, baseSeconds: number): number {
  if (roughExpiry === RoughExpiry.NEVER) return Expiry.NEVER;
  if (roughExpiry === RoughExpiry.DEAD) return Expiry.LONG_AGO;
  const unitSeconds = 1 << (2 * ((roughExpiry >> Count.BITS) - 1));
  return (Math.floor(baseSeconds / unitSeconds) + (roughExpiry & Count.MAX)) * unitSeconds;
}

/** What travels from one server to the other. */

export interface Item {
  /** One character for each byte. */
  key: string;
  clientFlags: number;
  /** By this machine's clock, and never later than at the source. Infinity is never. */
  expiresAtMs: number;
  value: Buffer;
}

/** What became of one key. */
export type Outcome =
  | "copied"
  /** The target has that key already. */
  | "present"
  /** It expired, went or changed after it was listed. */
  | "gone"
  /** It is marked stale, or a client is refreshing it. A copy would pass for a fresh value. */
  | "stale"
  | Refusal;

/** A server would not give or take this one item. */
export class Refusal {
  constructor(
    readonly key: string,
    readonly reason: string,
  ) {}
}

/** A larger exptime is a Unix time. */
const RELATIVE_MAX_SECONDS = 30 * 24 * 60 * 60;
const EXPTIME_MAX = 2 ** 31 - 1;

/** The exptime with which to store it, or undefined if less than a second is left. */
export function exptimeOf({ expiresAtMs }: Item, nowMs: number): number | undefined {
  if (expiresAtMs === Infinity) return 0;
  const leftSeconds = Math.floor((expiresAtMs - nowMs) / 1000);
  if (leftSeconds < 1) return undefined;
  if (leftSeconds <= RELATIVE_MAX_SECONDS) return leftSeconds;
  return Math.min(Math.floor(expiresAtMs / 1000), EXPTIME_MAX);
}

/** Its base64 is then as long as a key may be. */
const BASE64_KEY_MAX_BYTES = 186;
const ENDS_A_WORD = /[ \r\n\0]/;

export const isTextKey = (key: string): boolean => !ENDS_A_WORD.test(key);

/** A long key with a blank in it can be named only in the binary protocol. */
export const isMetaKey = (key: string): boolean =>
  key.length <= BASE64_KEY_MAX_BYTES || isTextKey(key);

export const base64Of = (key: string): string => Buffer.from(key, "latin1").toString("base64");

/** Keys may hold any byte, and must not be able to forge a field or a line of a dump. */

const percent = (character: string) =>
  `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;

/** Keeps only a URI's unreserved characters, as Memcached's dumps and logs do. */
export const percentEncode = (key: string): string => key.replace(/[^\w.~-]/g, percent);

const BLANKS_AND_CONTROLS = /[^!-~\x80-\xff]/g;

/** True if the key can stand as it is as one word of a line. */
export const isPlainWord = (key: string): boolean => key.search(BLANKS_AND_CONTROLS) < 0;

/** Percent-encodes only what keeps a key from being a plain word. */
export const asPlainWord = (key: string): string => key.replace(BLANKS_AND_CONTROLS, percent);

/** Percent-encodes all but visible ASCII, and `%` too, so that the key can be decoded again. */
export const asVisibleWord = (key: string): string => key.replace(/[^!-$&-~]/g, percent);

/** One character of up to U+00FF, as logs write it. */
export const hexEscape = (character: string): string =>
  `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`;

import { Ascii, packChars } from "./ascii";

/** The order matters: GET to GATS take many keys, and all up to META_DEBUG take one at least. */
export const enum Verb {
  GET,
  GETS,
  GAT,
  GATS,
  SET,
  ADD,
  REPLACE,
  APPEND,
  PREPEND,
  CAS,
  DELETE,
  INCR,
  DECR,
  TOUCH,
  META_GET,
  META_SET,
  META_DELETE,
  META_ARITHMETIC,
  META_DEBUG,
  META_NOOP,
  /** For the whole server, for the connection, or unknown. */
  OTHER,
}

export const enum VerbLimit {
  MAX_BYTES = 7,
}

const VERBS: [string, Verb][] = [
  ["mg", Verb.META_GET],
  ["ms", Verb.META_SET],
  ["get", Verb.GET],
  ["gets", Verb.GETS],
  ["set", Verb.SET],
  ["mn", Verb.META_NOOP],
  ["md", Verb.META_DELETE],
  ["delete", Verb.DELETE],
  ["add", Verb.ADD],
  ["cas", Verb.CAS],
  ["incr", Verb.INCR],
  ["decr", Verb.DECR],
  ["ma", Verb.META_ARITHMETIC],
  ["touch", Verb.TOUCH],
  ["gat", Verb.GAT],
  ["gats", Verb.GATS],
  ["replace", Verb.REPLACE],
  ["append", Verb.APPEND],
  ["prepend", Verb.PREPEND],
  ["me", Verb.META_DEBUG],
];

// A name is padded to eight bytes with spaces, which no word contains, and compared as two words.
const HEADS = Int32Array.from(VERBS, ([name]) => packChars(name.padEnd(4).slice(0, 4)));
const TAILS = Int32Array.from(VERBS, ([name]) => packChars(name.padEnd(8).slice(4)));
const CODES = Uint8Array.from(VERBS, ([, verb]) => verb);

function readPadded(view: DataView, at: number, end: number): number {
  let word = 0;
  for (let place = at + 3; place >= at; place--) {
    word = (word << 8) | (place < end ? view.getUint8(place) : Ascii.SPACE);
  }
  return word;
}

export function recogniseVerb(view: DataView, at: number, end: number): Verb {
  if (end - at > VerbLimit.MAX_BYTES) return Verb.OTHER;
  const head = readPadded(view, at, end);
  const tail = readPadded(view, at + 4, end);
  for (let index = 0; index < HEADS.length; index++) {
    if (HEADS[index] === head && TAILS[index] === tail) return CODES[index];
  }
  return Verb.OTHER;
}

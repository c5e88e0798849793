/** The flags that a reply repeats. `Command.format` lists them in the order of the request. */
export const enum Returned {
  CAS = 1,
  CLIENT_FLAGS,
  FETCHED,
  KEY,
  IDLE,
  OPAQUE,
  SIZE,
  TTL,
}

/** Each one's letter, by its code. */
export const RETURNED_LETTERS = " cfhklOst";

/** What a decoder will take. Only KEY_LINE_BYTES depends on how the input is cut into reads. */
export const enum ProtocolLimit {
  /** A get, gets, gat or gats line. Lines are measured with their terminator. */
  GET_LINE_BYTES = 4 * 1024 * 1024,
  /** The line of any other command on a key, if it arrives whole. An inline value comes on top. */
  KEY_LINE_BYTES = 16 * 1024,
  /** Any other line, one that is still unfinished, and every line before a login. */
  OTHER_LINE_BYTES = 2 * 1024,
  /** A line that begins with more spaces than this gets the shortest limit. */
  LEADING_SPACES = 100,
  META_WORDS = 20,
  /** A longer value is a malformed line, not one to be skipped as too large. */
  TEXT_VALUE_BYTES = 2 ** 31 - 3,
  BINARY_BODY_BYTES = 2 ** 30,
  /** The user and password of a login. */
  LOGIN_BYTES = 16 * 1024,
  SASL_MECHANISM_BYTES = 32,
}

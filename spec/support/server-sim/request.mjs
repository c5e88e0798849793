/** `END` is no command: it ends a text get's line, and is answered by END. */
export const Op = {
  GET: "get",
  END: "end",
  SET: "set",
  APPEND: "append",
  INCR: "incr",
  DELETE: "delete",
};

/** What a reply without a value says, in any dialect. An incr that worked gives its digits. */
export const Outcome = { DONE: "done", MISSING: "missing", TOO_LARGE: "too large" };

/** One command on one key. On the wire it is `head`, `valueBytes` of the pattern, and `tail`. */
export class Request {
  head = "";
  valueBytes = 0;
  /** Where in its version's pattern the value begins. */
  valueOffset = 0;
  tail = "";
  /** The state in which it leaves the key, if it changes that. */
  write = undefined;
  /** It asks for no reply. */
  isQuiet = false;
  /** It is a text get that shares the line of the one before. */
  continuesLine = false;
  isTooLarge = false;
  /** In the host's accountable time. */
  sentAtMs = 0;
  /** The client's next request. */
  next = undefined;

  constructor(client, op, key) {
    this.client = client;
    this.op = op;
    this.key = key;
    this.current = key.current;
    this.newest = key.newest;
  }

  toString() {
    const size = this.valueBytes > 0 ? ` of ${this.valueBytes} B` : "";
    return `${this.op} ${this.key.name}${size}${this.isQuiet ? " noreply" : ""}`;
  }
}

import { Op, Option } from "../../../dist/shard/command.js";

/** More than any value. */
export const UNLIMITED_ALLOWANCE = 2 ** 31 - 1;

/** A command as its client remembers it. Keys are strings, and values Uint8Arrays. */
export class Request {
  value = undefined;
  clientFlags = 0;
  exptime = 0;
  cas = 0;
  delta = 0;
  isMeta = false;
  client = 0;
  allowanceBytes = UNLIMITED_ALLOWANCE;

  ticket = 0;
  /** What the model says that the reply must be, from the moment when the command took effect. */
  expected = undefined;
  /** The Status of the reply, once there is one. */
  status = undefined;

  constructor(op, key, options = Option.NONE) {
    this.op = op;
    this.key = key;
    this.options = options;
  }

  has(option) {
    return (this.options & option) !== 0;
  }

  toString() {
    const size = this.value === undefined ? "" : ` (${this.value.length} B)`;
    return `#${this.ticket} ${Op[this.op]} ${this.key}${size} with options ${this.options}`;
  }
}

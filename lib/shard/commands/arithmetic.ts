/** incr, decr and ma. */

import { Block, mapBlock } from "../../io/block";
import { Counter } from "../../base/stats";
import { Value, ValueLimit } from "../../memory/value";
import { Expiry, Mark } from "../../table/item";
import { type Command, Op, Option } from "../command";
import { parseUint64, writeUint64 } from "../decimal";
import { type Result, Status } from "../result";
import type { CommandStore, ItemView } from "./command-store";
import type { Uint64 } from "../uint64";
import { runExpirySteps } from "./expiry";
import { failsOptionalCas, putItem } from "./items";

const SPACE = 0x20;
/** Memcached reads no number from a value that it keeps in several chunks. */
const COUNTER_MAX_BYTES = 512 * 1024;

const digitsBlock = mapBlock(ValueLimit.INLINE_MAX_BYTES);
const digits = new Value();

export function runArithmetic(
  store: CommandStore,
  command: Command,
  old: ItemView | undefined,
  result: Result,
): Status {
  const isIncrement = command.op === Op.INCREMENT;
  const { number } = result;
  let item: ItemView | undefined;
  if (old !== undefined) {
    if (old.valueBytes === 0 || old.valueBytes > COUNTER_MAX_BYTES) return Status.NOT_NUMERIC;
    if (failsOptionalCas(old, command)) return Status.EXISTS;
    if (!readNumber(old, number)) return Status.NOT_NUMERIC;
    if (isIncrement) number.add(command.delta);
    else number.subtract(command.delta);
    store.counters[isIncrement ? Counter.incr_hits : Counter.decr_hits]++;
    item = rewrite(store, command, old, number);
  } else if (command.has(Option.VIVIFY)) {
    number.copyFrom(command.initial);
    item = putItem(store, command, undefined, spell(store, number, 0), 0, Expiry.NEVER);
  } else {
    store.counters[isIncrement ? Counter.incr_misses : Counter.decr_misses]++;
    return Status.NOT_FOUND;
  }
  if (item === undefined) return Status.NO_MEMORY;
  runExpirySteps(store, command, item, old === undefined, result);
  result.cas.set(item.casHigh, item.casLow);
  return Status.OK;
}

function readNumber(item: ItemView, into: Uint64): boolean {
  item.readValue(digits);
  // A counter this large is a curiosity, so it may cost a view.
  if (item.isLarge) digits.setInline(new Block(digits.blob, digits.sizeBytes), 0, digits.sizeBytes);
  return parseUint64(digits.block.view, digits.at, digits.at + digits.sizeBytes, into);
}

/** The number in decimal, with spaces after it up to `minBytes`. */
function spell(store: CommandStore, number: Uint64, minBytes: number): Value {
  if (minBytes > ValueLimit.INLINE_MAX_BYTES) {
    const value = store.draftValue(minBytes);
    const { bytes, view } = new Block(value.blob, minBytes);
    bytes.fill(SPACE, writeUint64(view, 0, number.high, number.low));
    return value;
  }
  const { view } = digitsBlock;
  let end = writeUint64(view, 0, number.high, number.low);
  while (end < minBytes) view.setUint8(end++, SPACE);
  digits.setInline(digitsBlock, 0, end);
  return digits;
}

/** As in memcached, a number that fits the old value is the same item, padded to the same size. */
function rewrite(
  store: CommandStore,
  command: Command,
  old: ItemView,
  number: Uint64,
): ItemView | undefined {
  const { valueBytes, marks } = old;
  const value = spell(store, number, valueBytes);
  const item = putItem(store, command, old, value, old.clientFlags | 0, old.expiresAt);
  if (item !== undefined && value.sizeBytes === valueBytes) {
    store.editor.changeMarks(item, marks & Mark.CLIENT_MASK);
    store.counters[Counter.total_items]--;
  }
  return item;
}

/** set, add, replace, append, prepend, cas and ms. */

import { copyBytes } from "../../io/quick-calls";
import { Counter } from "../../base/stats";
import { Value } from "../../memory/value";
import { Mark } from "../../table/item";
import { type Command, Dialect, Op, Option } from "../command";
import type { Observer } from "../observer";
import { type Result, Status } from "../result";
import type { CommandStore, ItemView } from "./command-store";
import { Uint64 } from "../uint64";
import { expiryOf, secondsLeft } from "./expiry";
import { nominalItemBytes } from "./item-size";
import { failsOptionalCas, hasCas, putItem } from "./items";

const oldValue = new Value();
const oldCas = new Uint64();

export function runStore(
  store: CommandStore,
  command: Command,
  old: ItemView | undefined,
  result: Result,
): Status {
  result.cas.set(0, 0);
  result.valueBytes = command.value.sizeBytes;
  const status = attempt(store, command, old, result);
  if (status === Status.TOO_LARGE || status === Status.NO_MEMORY) {
    if (status === Status.NO_MEMORY) store.counters[Counter.store_no_memory]++;
    // Memcached's binary protocol does not count these.
    else if (command.dialect !== Dialect.BINARY) store.counters[Counter.store_too_large]++;
    if (old !== undefined && command.has(Option.DROP_ON_FAILURE)) store.editor.remove(old);
  } else {
    store.counters[Counter.cmd_set]++;
  }
  if (store.observer !== undefined) tell(store.observer, store, command, status);
  return status;
}

function attempt(
  store: CommandStore,
  command: Command,
  old: ItemView | undefined,
  result: Result,
): Status {
  if (command.has(Option.TOO_LARGE)) return Status.TOO_LARGE;
  const { op } = command;
  if (op >= Op.APPEND) {
    if (old !== undefined) return extend(store, command, old, result);
    if (!command.has(Option.VIVIFY)) return Status.NOT_STORED;
    return put(store, command, undefined, command.vivifyExptime, result);
  }
  if (op === Op.ADD) {
    if (old !== undefined) return refuseAdd(store, command, old);
  } else if (command.has(Option.COMPARE_CAS)) return compareAndSwap(store, command, old, result);
  else if (op === Op.REPLACE && old === undefined) return Status.NOT_STORED;
  return put(store, command, old, command.exptime, result);
}

function put(
  store: CommandStore,
  command: Command,
  old: ItemView | undefined,
  exptime: number,
  result: Result,
): Status {
  const expiresAt = expiryOf(store, command, exptime);
  const item = putItem(store, command, old, command.value, command.clientFlags, expiresAt);
  return outcomeOf(item, result);
}

function outcomeOf(stored: ItemView | undefined, result: Result): Status {
  if (stored === undefined) return Status.NO_MEMORY;
  result.cas.set(stored.casHigh, stored.casLow);
  result.valueBytes = stored.valueBytes;
  return Status.OK;
}

/** Someone wanted the key, which protects it from eviction, but nobody read it. */
function refuseAdd(store: CommandStore, command: Command, item: ItemView): Status {
  store.access(command.key, item, false);
  return Status.NOT_STORED;
}

function compareAndSwap(
  store: CommandStore,
  command: Command,
  old: ItemView | undefined,
  result: Result,
): Status {
  const { counters } = store;
  if (old === undefined) {
    counters[Counter.cas_misses]++;
    return Status.NOT_FOUND;
  }
  if (hasCas(old, command)) {
    counters[Counter.cas_hits]++;
    return put(store, command, old, command.exptime, result);
  }
  oldCas.set(old.casHigh, old.casLow);
  if (!command.has(Option.INVALIDATE) || command.cas.isZero || !command.cas.isBelow(oldCas)) {
    counters[Counter.cas_badval]++;
    return Status.EXISTS;
  }

  // A late writer's value is kept, but as stale, so that it is still refreshed.
  counters[Counter.cas_hits]++;
  const marks = Mark.STALE | (old.marks & Mark.WON);
  const item = putItem(store, command, old, command.value, command.clientFlags, old.expiresAt);
  if (item !== undefined) store.editor.changeMarks(item, marks);
  return outcomeOf(item, result);
}

function extend(store: CommandStore, command: Command, old: ItemView, result: Result): Status {
  if (failsOptionalCas(old, command)) return Status.EXISTS;
  const { key, value } = command;
  const clientFlags = old.clientFlags | 0;
  const itemBytes = nominalItemBytes(key.sizeBytes, old.valueBytes + value.sizeBytes, clientFlags);
  if (itemBytes > store.options.maxItemBytes) return Status.NOT_STORED;
  old.readValue(oldValue);
  const joined =
    command.op === Op.APPEND ? join(store, oldValue, value) : join(store, value, oldValue);
  return outcomeOf(putItem(store, command, old, joined, clientFlags, old.expiresAt), result);
}

function join(store: CommandStore, first: Value, second: Value): Value {
  const joined = store.draftValue(first.sizeBytes + second.sizeBytes);
  copyBytes(joined.address, first.address, first.sizeBytes);
  copyBytes(joined.address + first.sizeBytes, second.address, second.sizeBytes);
  return joined;
}

type StoreEvent = Parameters<Observer["onStore"]>;

function statusName(status: Status): StoreEvent[1] {
  if (status === Status.OK) return "stored";
  if (status === Status.EXISTS) return "exists";
  if (status === Status.NOT_FOUND) return "not_found";
  if (status === Status.TOO_LARGE) return "too_large";
  return status === Status.NO_MEMORY ? "no_memory" : "not_stored";
}

function verbName(command: Command): StoreEvent[2] {
  if (command.op === Op.ADD) return "add";
  if (command.op === Op.APPEND) return "append";
  if (command.op === Op.PREPEND) return "prepend";
  if (command.has(Option.COMPARE_CAS)) return "cas";
  return command.op === Op.REPLACE ? "replace" : "set";
}

function tell(observer: Observer, store: CommandStore, command: Command, status: Status): void {
  const { key, value, fd } = command;
  const ttlSeconds = Math.max(0, secondsLeft(store, expiryOf(store, command, command.exptime)));
  observer.onStore(key, statusName(status), verbName(command), ttlSeconds, value.sizeBytes, fd);
}

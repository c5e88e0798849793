/** delete and md. */

import { Counter } from "../../base/stats";
import { Mark } from "../../table/item";
import { type Command, Dialect, Option } from "../command";
import { Status } from "../result";
import type { CommandStore, ItemView } from "./command-store";
import { expiryOf } from "./expiry";
import { EMPTY_VALUE, applyChosenCas, hasCas, putItem } from "./items";

export function runDelete(
  store: CommandStore,
  command: Command,
  item: ItemView | undefined,
): Status {
  const { counters } = store;
  const verb = command.dialect === Dialect.META ? "md" : "delete";
  if (item === undefined) {
    counters[Counter.delete_misses]++;
    store.observer?.onDelete(command.key, verb, undefined);
    return Status.NOT_FOUND;
  }
  if (command.has(Option.COMPARE_CAS) && !hasCas(item, command)) {
    if (command.dialect === Dialect.META) counters[Counter.delete_misses]++;
    return Status.EXISTS;
  }

  const { valueBytes } = item;
  const left = command.has(Option.KEEP_KEY) ? empty(store, command, item) : item;
  if (left === undefined) return Status.NO_MEMORY;
  if (command.has(Option.INVALIDATE)) {
    invalidate(store, command, left);
    return Status.OK;
  }
  if (!command.has(Option.KEEP_KEY)) store.editor.remove(item);
  counters[Counter.delete_hits]++;
  store.observer?.onDelete(command.key, verb, valueBytes);
  return Status.OK;
}

/** Swaps in an empty value under the same token. */
function empty(store: CommandStore, command: Command, old: ItemView): ItemView | undefined {
  const { casHigh, casLow } = old;
  const expiresAt = expiryOf(store, command, command.exptime);
  const item = putItem(store, command, old, EMPTY_VALUE, command.clientFlags, expiresAt);
  if (item !== undefined && !command.has(Option.SET_CAS))
    store.editor.setCas(item, casHigh, casLow);
  return item;
}

/** Marks the item stale, for the next reader to win. */
function invalidate(store: CommandStore, command: Command, item: ItemView): void {
  store.editor.renewCas(item);
  applyChosenCas(store, command, item);
  store.editor.changeMarks(item, Mark.STALE, Mark.WON);
  if (command.has(Option.TOUCH))
    store.editor.setExpiry(item, expiryOf(store, command, command.exptime));
}

/** What the commands that compare, create and change items share. */

import { Counter } from "../../base/stats";
import { Value } from "../../memory/value";
import { Mark } from "../../table/item";
import { type Command, Option } from "../command";
import type { CommandStore, ItemView } from "./command-store";

export const EMPTY_VALUE = new Value();

/** Token 0 matches nothing: with CAS off, it is what every item has. */
export function hasCas(item: ItemView, command: Command): boolean {
  const { cas } = command;
  return cas.low === item.casLow && cas.high === item.casHigh && !cas.isZero;
}

/** For the commands that take token 0 to mean that there is nothing to compare. */
export function failsOptionalCas(item: ItemView, command: Command): boolean {
  return command.has(Option.COMPARE_CAS) && !command.cas.isZero && !hasCas(item, command);
}

/** Gives an item that has just changed the token that the client chose, if it chose one. */
export function applyChosenCas(store: CommandStore, command: Command, item: ItemView): void {
  if (command.has(Option.SET_CAS) && store.options.cas) {
    store.editor.setCas(item, command.newCas.high, command.newCas.low);
  }
}

/** Stores a value under the command's key, as `Store.put` does, and counts it. */
export function putItem(
  store: CommandStore,
  command: Command,
  old: ItemView | undefined,
  value: Value,
  clientFlags: number,
  expiresAt: number,
): ItemView | undefined {
  const isBinaryKey = command.has(Option.BASE64_KEY) || old?.has(Mark.BINARY_KEY) === true;
  const item = store.put(command.key, old, value, clientFlags, expiresAt);
  if (item === undefined) return undefined;
  if (isBinaryKey) store.editor.changeMarks(item, Mark.BINARY_KEY);
  applyChosenCas(store, command, item);
  store.counters[Counter.total_items]++;
  return item;
}

/** get, gets, gat, gats, touch, mg and me. */

import { Counter } from "../../base/stats";
import { Expiry, Mark } from "../../table/item";
import { type Command, Dialect, Option } from "../command";
import { Report, type Result, Status } from "../result";
import type { CommandStore, ItemView } from "./command-store";
import { runExpirySteps, secondsLeft } from "./expiry";
import { EMPTY_VALUE, hasCas, putItem } from "./items";

export function runGet(
  store: CommandStore,
  command: Command,
  item: ItemView | undefined,
  result: Result,
): Status {
  if (command.dialect === Dialect.META) return runMetaGet(store, command, item, result);

  const isTouch = command.has(Option.TOUCH);
  count(store.counters, isTouch, item !== undefined);
  if (item === undefined) return Status.NOT_FOUND;
  if (isTouch) runExpirySteps(store, command, item, false, result);
  result.clientFlags = item.clientFlags | 0;
  result.cas.set(item.casHigh, item.casLow);
  store.access(command.key, item, true);
  if (command.has(Option.RETURN_VALUE)) returnValue(store, item, result);
  return Status.OK;
}

/** A get that `onlyReads`, of another shard's item. That has no meta state, and its value if wanted. */
export function runGetOfCopy(
  store: CommandStore,
  command: Command,
  item: ItemView | undefined,
  result: Result,
): void {
  count(store.counters, false, item !== undefined);
  result.report = Report.NONE;
  result.status = item === undefined ? Status.NOT_FOUND : Status.OK;
  if (item === undefined) return;
  result.clientFlags = item.clientFlags | 0;
  result.cas.set(item.casHigh, item.casLow);
  result.valueBytes = item.valueBytes;
  if (command.expirySteps !== 0) result.ttlSeconds = secondsLeft(store, item.expiresAt);
  if (!command.has(Option.RETURN_VALUE)) return;
  result.report = Report.HAS_VALUE;
  item.readValue(result.value);
}

export function runInspect(
  store: CommandStore,
  item: ItemView | undefined,
  result: Result,
): Status {
  store.counters[Counter.cmd_meta]++;
  if (item === undefined) return Status.NOT_FOUND;
  describe(store, item, result);
  result.ttlSeconds = secondsLeft(store, item.expiresAt);
  return Status.OK;
}

function runMetaGet(
  store: CommandStore,
  command: Command,
  found: ItemView | undefined,
  result: Result,
): Status {
  const isNew = found === undefined && command.has(Option.VIVIFY);
  const item = isNew ? putItem(store, command, undefined, EMPTY_VALUE, 0, Expiry.NEVER) : found;
  // A miss has nothing to touch, so it counts as a get whatever was asked.
  count(store.counters, item !== undefined && command.has(Option.TOUCH), item !== undefined);
  if (item === undefined) return Status.NOT_FOUND;

  describe(store, item, result);
  runExpirySteps(store, command, item, isNew, result);
  if (item.has(Mark.STALE)) result.report |= Report.STALE;
  if (item.has(Mark.WON)) result.report |= Report.ALREADY_WON;
  else if (isNew || result.has(Report.STALE | Report.WON)) {
    result.report |= Report.WON;
    store.editor.changeMarks(item, Mark.WON);
  }

  if (!command.has(Option.NO_BUMP)) store.access(command.key, item, true);
  const clientHasValue = command.has(Option.COMPARE_CAS) && hasCas(item, command);
  if (command.has(Option.RETURN_VALUE) && !clientHasValue) returnValue(store, item, result);
  return Status.OK;
}

function count(counters: Float64Array, isTouch: boolean, isHit: boolean): void {
  if (isTouch) {
    counters[Counter.cmd_touch]++;
    counters[isHit ? Counter.touch_hits : Counter.touch_misses]++;
  } else {
    counters[Counter.cmd_get]++;
    counters[isHit ? Counter.get_hits : Counter.get_misses]++;
  }
}

function describe(store: CommandStore, item: ItemView, result: Result): void {
  result.valueBytes = item.valueBytes;
  result.clientFlags = item.clientFlags | 0;
  result.cas.set(item.casHigh, item.casLow);
  result.idleSeconds = item.idleSeconds(store.nowSeconds);
  if (item.has(Mark.FETCHED)) result.report |= Report.FETCHED;
}

function returnValue(store: CommandStore, item: ItemView, result: Result): void {
  result.report |= Report.HAS_VALUE;
  store.readValue(item, result.value);
}

import { Expiry, Mark } from "../../table/item";
import { CodeList, type Command, Dialect, ExpiryStep, Op, Option } from "../command";
import { Report, type Result } from "../result";
import type { CommandStore, ItemView } from "./command-store";

/** A larger exptime is a Unix time. */
const RELATIVE_MAX_SECONDS = 30 * 24 * 60 * 60;

/** Turns one of the command's exptimes into Unix seconds. */
export function expiryOf(store: CommandStore, command: Command, exptime: number): number {
  if (exptime === 0) return Expiry.NEVER;
  // The binary protocol's exptime is unsigned.
  if (exptime < 0) return command.dialect === Dialect.BINARY ? exptime >>> 0 : Expiry.LONG_AGO;
  return exptime > RELATIVE_MAX_SECONDS ? exptime : store.nowSeconds + exptime;
}

/** -1 is never. */
export function secondsLeft(store: CommandStore, expiresAt: number): number {
  return expiresAt === Expiry.NEVER ? -1 : Math.max(0, expiresAt - store.nowSeconds);
}

/** Changes and reports an item's expiry, in the order in which the command asked. */
export function runExpirySteps(
  store: CommandStore,
  command: Command,
  item: ItemView,
  isNew: boolean,
  result: Result,
): void {
  let steps = command.expirySteps;
  // Outside the meta protocol there is one step at most, which goes without saying.
  if (steps === 0 && isNew) steps = ExpiryStep.VIVIFY;
  if (steps === 0 && command.has(Option.TOUCH)) steps = ExpiryStep.TOUCH;
  for (; steps !== 0; steps >>= CodeList.BITS) {
    const step: ExpiryStep = steps & CodeList.MASK;
    if (step === ExpiryStep.TOUCH) {
      store.editor.setExpiry(item, expiryOf(store, command, command.exptime));
    } else if (step === ExpiryStep.VIVIFY) {
      if (isNew) store.editor.setExpiry(item, expiryOf(store, command, command.vivifyExptime));
    } else if (step === ExpiryStep.REPORT) {
      result.ttlSeconds = secondsLeft(store, item.expiresAt);
    } else if (command.op === Op.GET && isDueForRefresh(store, command, item)) {
      result.report |= Report.WON;
    }
  }
}

function isDueForRefresh(store: CommandStore, command: Command, item: ItemView): boolean {
  if (item.has(Mark.WON) || item.expiresAt === Expiry.NEVER) return false;
  return item.expiresAt < expiryOf(store, command, command.recacheExptime);
}

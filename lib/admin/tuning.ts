/** Commands that tune mechanisms which are not here. They check their words and change nothing. */

import { decimal, signed, unsigned } from "./arguments";
import { BAD_FORMAT, ERROR, OK } from "./reply";
import { SlabClass } from "../protocol/slab-class";

const okIf = (isValid: boolean) => (isValid ? OK : ERROR);

export function slabs([action, ...args]: string[]): string {
  if (action === "automove") return automove(args);
  return action === "reassign" && args.length === 2 ? reassign(args) : ERROR;
}

function automove([setting, value]: string[]): string {
  if (setting === "ratio" || setting === "freeratio") return okIf(decimal(value) !== undefined);
  if (setting === "window") return okIf(unsigned(value) !== undefined);
  const level = unsigned(setting);
  return level === undefined ? BAD_FORMAT : okIf(level <= 2);
}

function reassign(args: string[]): string {
  const [source, target] = args.map(signed);
  if (source === undefined || target === undefined) return BAD_FORMAT;
  if (source === target) return "SAME src and dst class are identical\r\n";
  // Source -1 is "any class", and class 0 is the pool of free pages.
  if (source < -1 || target < 0 || Math.max(source, target) > SlabClass.MAX) {
    return "BADCLASS invalid src or dst class id\r\n";
  }
  return OK;
}

export function lru([action, ...args]: string[]): string {
  if (action === "mode") return okIf(args[0] === "flat" || args[0] === "segmented");
  if (action === "temp_ttl") return okIf(signed(args[0]) !== undefined);
  if (action !== "tune") return ERROR;
  const [hotPercent, warmPercent] = args.slice(0, 2).map(unsigned);
  const [hotFactor, warmFactor] = args.slice(2).map(decimal);
  if (hotPercent === undefined || warmPercent === undefined) return ERROR;
  if (hotFactor === undefined || warmFactor === undefined) return ERROR;
  if (hotPercent + warmPercent > 80) return "ERROR hot and warm pcts must not exceed 80\r\n";
  if (hotFactor <= 0 || warmFactor <= 0) {
    return "ERROR hot/warm age factors must be greater than 0\r\n";
  }
  return OK;
}

const EXTSTORE_INTEGERS = new Set([
  "recache_rate",
  "compact_under",
  "drop_under",
  "max_sleep",
  "drop_unread",
]);

export function extstore([setting, value, count]: string[]): string {
  if (setting === "max_frag") return okIf(decimal(value) !== undefined);
  if (setting === "free_memchunks") {
    return okIf((unsigned(value) ?? Infinity) <= SlabClass.MAX && unsigned(count) !== undefined);
  }
  return okIf(EXTSTORE_INTEGERS.has(setting) && unsigned(value) !== undefined);
}

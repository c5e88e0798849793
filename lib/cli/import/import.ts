/** `dashcached import FROM TO`. */

import { OperatorError } from "../../base/operator-error";
import { copyAll } from "./copy";
import type { Endpoint } from "./endpoint";
import { KeyList } from "./key-list";
import { type ImportOptions, endpointsOf } from "./options";
import type { Limits } from "./pace";
import { readEvictions } from "./stats";
import { Tally, formatCount } from "./tally";

const TERMINAL_PROGRESS_MS = 250;
const LOGGED_PROGRESS_MS = 5000;
const CLEAR_LINE = "\r\x1b[K";

type Log = (line: string) => void;

export async function runImport(
  fromAddress: string,
  toAddress: string,
  options: ImportOptions,
  log: Log,
): Promise<void> {
  const [from, to] = endpointsOf(fromAddress, toAddress, options);
  const { rate: itemsPerSecond = Infinity, bandwidth: bytesPerSecond = Infinity } = options;
  const keys = new KeyList();
  try {
    await from.check();
    await to.check();
    log(
      `Writes to ${from.name} from now on may be missed: ${to.name} can end up with an older ` +
        "value, or with a key that was deleted.",
    );
    await list(keys, from, log);
    await copy(keys, from, to, { itemsPerSecond, bytesPerSecond }, log);
  } finally {
    from.closeAll();
    to.closeAll();
    keys.close();
  }
}

async function list(keys: KeyList, from: Endpoint, log: Log): Promise<void> {
  const link = await from.openText();
  let wasBusy = false;
  const filling = keys.fill(link, () => (wasBusy = true));
  await withProgress(filling, log, () =>
    wasBusy && keys.count === 0
      ? `Waiting for another crawl of ${from.name} to end`
      : `Listing: ${formatCount(keys.count)} keys`,
  );
  link.close();
}

async function copy(keys: KeyList, from: Endpoint, to: Endpoint, limits: Limits, log: Log) {
  const evictionsBefore = await readEvictions(to);
  const tally = new Tally();
  const startMs = performance.now();
  const seconds = () => (performance.now() - startMs) / 1000;
  try {
    const copying = copyAll(keys, from, to, limits, tally);
    await withProgress(copying, log, () => tally.progress(keys.count, seconds()));
  } finally {
    console.log(tally.summary(keys.count, seconds()));
  }
  // A full cache takes every item, and drops another to make room.
  const evicted = (await readEvictions(to)) - evictionsBefore;
  if (evicted > 0) {
    log(
      `${to.name} evicted ${formatCount(evicted)} items meanwhile, so it may lack some that were ` +
        "copied. Give it more room, or give a lower --bandwidth, and run this again.",
    );
  }
  const complaint = tally.complaint();
  if (complaint) throw new OperatorError(complaint);
}

/** On a terminal each report replaces the last. Elsewhere there is a line now and then. */
async function withProgress(work: Promise<void>, log: Log, describe: () => string): Promise<void> {
  const { stderr } = process;
  const redraw = () => stderr.write(CLEAR_LINE + describe().slice(0, stderr.columns - 1));
  const timer = stderr.isTTY
    ? setInterval(redraw, TERMINAL_PROGRESS_MS)
    : setInterval(() => log(describe()), LOGGED_PROGRESS_MS);
  try {
    await work;
  } finally {
    clearInterval(timer);
    if (stderr.isTTY) stderr.write(CLEAR_LINE);
  }
}

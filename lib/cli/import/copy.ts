import { setTimeout as sleep } from "node:timers/promises";
import type { Endpoint } from "./endpoint";
import { type Item, type Outcome, Refusal } from "./item";
import type { KeyList, ListedKey } from "./key-list";
import { type Limits, Pace } from "./pace";
import { Source } from "./source";
import type { Tally } from "./tally";
import { openTarget } from "./target";

/** Pairs of connections, so that both servers and their disks work while we wait for one. */
const LANES = 4;
const LOOK_UP_KEYS = 512;

const isItem = (reading: Item | Outcome): reading is Item =>
  typeof reading === "object" && !(reading instanceof Refusal);

/** Copies every listed key. The first failure ends all lanes. */
export async function copyAll(
  keys: KeyList,
  from: Endpoint,
  to: Endpoint,
  limits: Limits,
  tally: Tally,
): Promise<void> {
  const pace = new Pace(limits);
  const stopping = new AbortController();
  const { signal } = stopping;

  async function runLane(): Promise<void> {
    const source = await Source.open(from);
    const target = await openTarget(to);
    while (!signal.aborted) {
      const listed = keys.take(LOOK_UP_KEYS);
      if (listed.length === 0) return;
      const wanted = await target.lacking(listed);
      tally.note("present", listed.length - wanted.length);
      while (wanted.length > 0 && !signal.aborted) {
        const items = await readInTurn(source, wanted.splice(0, pace.batchItems));
        for (const outcome of await target.add(items)) tally.note(outcome);
      }
    }
  }

  async function readInTurn(source: Source, batch: ListedKey[]): Promise<Item[]> {
    while (pace.dueAtMs > performance.now()) {
      await sleep(pace.dueAtMs - performance.now(), undefined, { signal });
    }
    const askedAtMs = performance.now();
    pace.noteAsked(batch.length, askedAtMs);
    const readings = await source.read(batch);
    for (const reading of readings) if (!isItem(reading)) tally.note(reading);
    const items = readings.filter(isItem);
    const bytes = items.reduce((sum, { value }) => sum + value.length, 0);
    pace.noteRead(items.length, bytes, askedAtMs);
    tally.readBytes += bytes;
    return items;
  }

  const lanes = Array.from({ length: LANES }, () =>
    runLane().catch((error: unknown) => stopping.abort(error)),
  );
  await Promise.all(lanes);
  signal.throwIfAborted();
}

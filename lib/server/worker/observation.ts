import type { Clock } from "../../io/interfaces";
import type { Observer } from "../../shard/observer";
import type { Key } from "../../table/key";
import { percentEncode } from "../../base/escape";
import { SlabClass } from "../../protocol/slab-class";
import type { Observing, PrefixCounts, WorkerEvent } from "../control";

type WatchedLine = (WorkerEvent & { kind: "watched" })["lines"][number];

export const enum ObservationLimit {
  BATCH_INTERVAL_MS = 5,
  LINES_PER_BATCH = 1000,
  /** Batches that the main thread has yet to take. With so many, lines are skipped instead. */
  UNREAD_BATCHES = 4,
  /** Prefixes first seen after so many others are not counted. */
  PREFIXES = 4096,
}

/** Turns what a shard does into lines for watchers and counts for `stats detail`. */
export class Observation implements Observer {
  /** False while there is nothing to observe, when the shard should have no observer. */
  get isActive(): boolean {
    const { fetchers, mutations, evictions, deletions, prefixDelimiter } = this.observing;
    return fetchers || mutations || evictions || deletions || prefixDelimiter !== undefined;
  }

  private observing: Observing = {
    fetchers: false,
    mutations: false,
    evictions: false,
    deletions: false,
    connevents: false,
    requests: false,
    prefixDelimiter: undefined,
  };
  private readonly prefixes = new Map<string, PrefixCounts>();
  private readonly unread = new Int32Array(new SharedArrayBuffer(4));
  private lines: WatchedLine[] = [];
  /** Lines dropped after those in `lines`. */
  private skipped = 0;
  private nextBatchAtMs = 0;
  private dead: { key: string; cause: string } | undefined = undefined;

  constructor(
    private readonly clock: Clock,
    private readonly emit: (event: WorkerEvent) => void,
  ) {}

  configure(observing: Observing): void {
    this.observing = observing;
  }

  prefixCounts(): PrefixCounts[] {
    return [...this.prefixes.values()];
  }

  resetPrefixCounts(): void {
    this.prefixes.clear();
  }

  /** Sends the lines that are due. Returns the ms until it wants another turn. */
  endTurn(): number {
    if (this.lines.length === 0) return Infinity;
    const { nowMs } = this.clock;
    if (nowMs < this.nextBatchAtMs) return Math.ceil(this.nextBatchAtMs - nowMs);
    this.nextBatchAtMs = nowMs + ObservationLimit.BATCH_INTERVAL_MS;
    if (Atomics.load(this.unread, 0) >= ObservationLimit.UNREAD_BATCHES) {
      return ObservationLimit.BATCH_INTERVAL_MS;
    }
    Atomics.add(this.unread, 0, 1);
    this.emit({ kind: "watched", lines: this.lines, skipped: this.skipped, unread: this.unread });
    this.lines = [];
    this.skipped = 0;
    return Infinity;
  }

  readonly onRequest = (text: string): void => {
    if (this.admits("requests"))
      this.lines.push({ kind: "requests", atMs: this.clock.nowMs, text });
  };

  onLookup(key: Key, valueBytes: number | undefined, isGet: boolean, fd: number): void {
    const { dead } = this;
    this.dead = undefined;
    const isHit = valueBytes !== undefined;
    const counts = isGet ? this.countsFor(key) : undefined;
    if (counts) {
      counts.gets++;
      if (isHit) counts.hits++;
    }
    if (!this.admits("fetchers")) return;
    const missed = dead !== undefined && dead.key === key.toString() ? dead.cause : "not_found";
    const outcome = isHit ? `status=found clsid=${SlabClass.ONLY}` : `status=${missed} clsid=0`;
    this.add("fetchers", "item_get", key, `${outcome} cfd=${fd} size=${valueBytes ?? 0}`);
  }

  onFoundDead(key: Key, cause: string): void {
    if (this.observing.fetchers) this.dead = { key: key.toString(), cause };
  }

  onStore(
    key: Key,
    status: string,
    verb: string,
    ttlSeconds: number,
    valueBytes: number,
    fd: number,
  ): void {
    const counts = this.countsFor(key);
    if (counts) counts.sets++;
    if (!this.admits("mutations")) return;
    const outcome = `status=${status} cmd=${verb} ttl=${ttlSeconds}`;
    const fields = `${outcome} clsid=${SlabClass.ONLY} cfd=${fd} size=${valueBytes}`;
    this.add("mutations", "item_store", key, fields);
  }

  onDelete(key: Key, verb: string, valueBytes: number | undefined): void {
    const counts = this.countsFor(key);
    if (counts) counts.deletes++;
    if (valueBytes === undefined || !this.admits("deletions")) return;
    this.add("deletions", "deleted", key, `cmd=${verb} clsid=${SlabClass.ONLY} size=${valueBytes}`);
  }

  onEviction(
    key: Key,
    fetched: boolean,
    ttlSeconds: number,
    idleSeconds: number,
    valueBytes: number,
  ): void {
    if (!this.admits("evictions")) return;
    const history = `fetch=${fetched ? "yes" : "no"} ttl=${ttlSeconds} la=${idleSeconds}`;
    this.add("evictions", "eviction", key, `${history} clsid=${SlabClass.ONLY} size=${valueBytes}`);
  }

  /** Asked before a line is made, so that a skipped one costs nothing. */
  private admits(kind: WatchedLine["kind"]): boolean {
    if (!this.observing[kind]) return false;
    if (this.lines.length < ObservationLimit.LINES_PER_BATCH) return true;
    this.skipped++;
    return false;
  }

  private add(kind: WatchedLine["kind"], type: string, key: Key, fields: string): void {
    const text = `type=${type} key=${percentEncode(key.toString())} ${fields}`;
    this.lines.push({ kind, atMs: this.clock.nowMs, text });
  }

  private countsFor(key: Key): PrefixCounts | undefined {
    const { prefixDelimiter } = this.observing;
    if (prefixDelimiter === undefined) return undefined;
    const text = key.toString();
    const end = text.indexOf(prefixDelimiter);
    if (end < 0) return undefined;
    const prefix = text.slice(0, end);
    let counts = this.prefixes.get(prefix);
    if (counts === undefined && this.prefixes.size < ObservationLimit.PREFIXES) {
      counts = { prefix, gets: 0, hits: 0, sets: 0, deletes: 0 };
      this.prefixes.set(prefix, counts);
    }
    return counts;
  }
}

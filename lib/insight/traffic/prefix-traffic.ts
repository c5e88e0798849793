import type { Key } from "../../table/key";
import { type PrefixRule, PrefixTable } from "../prefix-table";
import { Spells } from "./spells";

/** Requests, or in a report requests per second. */
export interface PrefixRequests {
  prefix: string;
  gets: number;
  hits: number;
  writes: number;
}

const SPELL_MS = 30_000;

/** Recent gets, hits and writes by prefix. Prefixes that nobody uses any more drop out. */
export class PrefixTraffic {
  private readonly spells: Spells;
  private current: PrefixTable<PrefixRequests>;
  private before: PrefixTable<PrefixRequests>;

  constructor(
    private readonly rule: PrefixRule,
    nowMs: number,
  ) {
    this.spells = new Spells(SPELL_MS, nowMs);
    this.current = this.createTable();
    this.before = this.createTable();
  }

  add(key: Key, isGet: boolean, isHit: boolean, weight: number, nowMs: number): void {
    this.advance(nowMs);
    const row = this.current.rowFor(key);
    if (isGet) row.gets += weight;
    else row.writes += weight;
    if (isGet && isHit) row.hits += weight;
  }

  /** A prefix may have two rows, which add up. */
  report(nowMs: number): PrefixRequests[] {
    this.advance(nowMs);
    const seconds = this.spells.windowSeconds(nowMs);
    return [...this.before.rows, ...this.current.rows].map(({ prefix, gets, hits, writes }) => ({
      prefix,
      gets: gets / seconds,
      hits: hits / seconds,
      writes: writes / seconds,
    }));
  }

  private advance(nowMs: number): void {
    for (let left = this.spells.advance(nowMs); left > 0; left--) {
      this.before = this.current;
      this.current = this.createTable();
    }
  }

  private createTable(): PrefixTable<PrefixRequests> {
    return new PrefixTable(this.rule, (prefix) => ({ prefix, gets: 0, hits: 0, writes: 0 }));
  }
}

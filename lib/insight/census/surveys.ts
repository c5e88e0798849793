/** The questions that a walk of a shard's items answers. */

import { nominalItemBytes } from "../../shard/commands/item-size";
import type { Item } from "../../table/item";
import { Key } from "../../table/key";
import { PrefixGroup, type PrefixRule, PrefixTable } from "../prefix-table";
import type { Survey } from "./item-walk";

/** Memcached's step. Larger sizes are rounded to 8 bits, which keeps the list short. */
const SIZE_STEP_BYTES = 32;
const SIZE_BITS = 8;

/** How many items there are of each size, as Memcached would count that, rounded up. */
export class SizeSurvey implements Survey<[bytes: number, items: number][]> {
  private readonly counts = new Map<number, number>();

  visit(item: Item, _idleSeconds: number, weight: number): void {
    this.add(nominalItemBytes(item.keyBytes, item.valueBytes, item.clientFlags), weight);
  }

  visitCold(bytes: number, _idleSeconds: number, weight: number): void {
    this.add(nominalItemBytes(0, bytes, 0), weight);
  }

  answer(): [number, number][] {
    return [...this.counts];
  }

  private add(bytes: number, weight: number): void {
    const step = Math.max(SIZE_STEP_BYTES, 2 ** (32 - Math.clz32(bytes) - SIZE_BITS));
    const size = Math.ceil(bytes / step) * step;
    this.counts.set(size, (this.counts.get(size) ?? 0) + weight);
  }
}

/** The longest that an item has gone unused, in seconds. */
export class AgeSurvey implements Survey<number> {
  private idleSeconds = 0;

  visit(_item: Item, idleSeconds: number): void {
    this.idleSeconds = Math.max(this.idleSeconds, idleSeconds);
  }

  visitCold(_bytes: number, idleSeconds: number): void {
    this.idleSeconds = Math.max(this.idleSeconds, idleSeconds);
  }

  answer(): number {
    return this.idleSeconds;
  }
}

export interface PrefixItems {
  prefix: string;
  items: number;
  /** Of keys and values, wherever they are. */
  bytes: number;
}

export class PrefixSurvey implements Survey<PrefixItems[]> {
  private readonly table: PrefixTable<PrefixItems>;
  private readonly cold: PrefixItems = { prefix: PrefixGroup.COLD, items: 0, bytes: 0 };
  private readonly key = new Key();

  constructor(rule: PrefixRule) {
    this.table = new PrefixTable(rule, (prefix) => ({ prefix, items: 0, bytes: 0 }));
  }

  visit(item: Item, _idleSeconds: number, weight: number): void {
    item.readKey(this.key);
    const row = this.table.rowFor(this.key);
    row.items += weight;
    row.bytes += weight * (item.keyBytes + item.valueBytes);
  }

  visitCold(bytes: number, _idleSeconds: number, weight: number): void {
    this.cold.items += weight;
    this.cold.bytes += weight * bytes;
  }

  answer(): PrefixItems[] {
    return [...this.table.rows, this.cold];
  }
}

export interface BigKey {
  /** One character per byte. */
  key: string;
  valueBytes: number;
  isInRam: boolean;
  idleSeconds: number;
}

/** The items with the largest values, the largest first. Cold ones have no name to give. */
export class BigKeySurvey implements Survey<BigKey[]> {
  private readonly largest: BigKey[] = [];
  /** What a value must exceed to be among them. */
  private floorBytes = -1;
  private readonly key = new Key();

  constructor(private readonly count: number) {}

  visit(item: Item, idleSeconds: number): void {
    if (item.valueBytes > this.floorBytes) this.add(item, idleSeconds);
  }

  answer(): BigKey[] {
    return this.largest;
  }

  private add(item: Item, idleSeconds: number): void {
    const { largest, count } = this;
    const { valueBytes } = item;
    item.readKey(this.key);
    const key = this.key.toString();
    // When two segments merge during a walk, it sees the items of one of them again.
    if (largest.some((big) => big.key === key)) return;
    const place = largest.findLastIndex((big) => big.valueBytes >= valueBytes) + 1;
    largest.splice(place, 0, { key, valueBytes, isInRam: item.isResident, idleSeconds });
    largest.splice(count);
    if (largest.length === count) this.floorBytes = largest[count - 1].valueBytes;
  }
}

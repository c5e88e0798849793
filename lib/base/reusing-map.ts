/** These fields are the map's own. */
export interface Mapped<T> {
  id: number;
  nextInChain: T | undefined;
}

const FIRST_CHAIN_BITS = 6;
/** What a rare burst leaves beyond this goes to the garbage collector. */
const SPARES_MAX = 1024;
/** 2^32 over the golden ratio, which spreads ids that differ only in their high or low bits. */
const SCATTER = 0x9e3779b1;

/**
 * Objects by a whole number, for what comes and goes with requests. A Map rebuilds its table after
 * every few deletions, in the old generation, so steady load would cause major collections. This
 * one keeps its table, and reuses its entries.
 */
export class ReusingMap<T extends Mapped<T>> {
  size = 0;
  private chains = emptyChains<T>(1 << FIRST_CHAIN_BITS);
  private shift = 32 - FIRST_CHAIN_BITS;
  private readonly spare: T[] = [];

  constructor(private readonly create: () => T) {}

  find(id: number): T | undefined {
    if (this.size === 0) return undefined;
    let entry = this.chains[this.chainOf(id)];
    while (entry !== undefined && entry.id !== id) entry = entry.nextInChain;
    return entry;
  }

  /** For an id that it does not have. The entry is new, or as it was when it was removed. */
  add(id: number): T {
    if (++this.size > this.chains.length) this.grow();
    const entry = this.spare.pop() ?? this.create();
    entry.id = id;
    this.link(entry);
    return entry;
  }

  remove(entry: T): void {
    unchain(this.chains, this.chainOf(entry.id), entry);
    if (this.spare.length < SPARES_MAX) this.spare.push(entry);
    this.size--;
  }

  private link(entry: T): void {
    const chain = this.chainOf(entry.id);
    entry.nextInChain = this.chains[chain];
    this.chains[chain] = entry;
  }

  private grow(): void {
    const oldChains = this.chains;
    this.chains = emptyChains(2 * oldChains.length);
    this.shift--;
    for (let entry of oldChains) {
      while (entry !== undefined) {
        const { nextInChain } = entry;
        this.link(entry);
        entry = nextInChain;
      }
    }
  }

  private chainOf(id: number): number {
    return Math.imul(id, SCATTER) >>> this.shift;
  }
}

/** Takes an entry out of one of a hash table's chains. */
export function unchain<T extends { nextInChain: T | undefined }>(
  chains: (T | undefined)[],
  chain: number,
  entry: T,
): void {
  let before = chains[chain];
  if (before === entry) chains[chain] = entry.nextInChain;
  while (before !== undefined && before.nextInChain !== entry) before = before.nextInChain;
  if (before !== undefined) before.nextInChain = entry.nextInChain;
}

function emptyChains<T>(count: number): (T | undefined)[] {
  return new Array<T | undefined>(count).fill(undefined);
}

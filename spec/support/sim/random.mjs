/** Seeded numbers, from the Mulberry32 generator. */
export class Random {
  constructor(seed) {
    this.state = Math.imul(seed, 0x9e3779b1);
  }

  int32() {
    let bits = (this.state = (this.state + 0x6d2b79f5) | 0);
    bits = Math.imul(bits ^ (bits >>> 15), bits | 1);
    bits ^= bits + Math.imul(bits ^ (bits >>> 7), bits | 61);
    return bits ^ (bits >>> 14);
  }

  fraction() {
    return (this.int32() >>> 0) / 2 ** 32;
  }

  chance(probability) {
    return this.fraction() < probability;
  }

  below(limit) {
    return Math.floor(this.fraction() * limit);
  }

  /** Both ends included. */
  between(low, high) {
    return low + this.below(high - low + 1);
  }

  /** As `between`, with each doubling equally likely. */
  scaled(low, high) {
    return Math.min(high, Math.floor(low * ((high + 1) / low) ** this.fraction()));
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }

  shuffle(items) {
    for (let last = items.length - 1; last > 0; last--) {
      const other = this.below(last + 1);
      const item = items[last];
      items[last] = items[other];
      items[other] = item;
    }
    return items;
  }
}

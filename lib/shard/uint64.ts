export const enum Word {
  /** 2^32. */
  RANGE = 0x1_0000_0000,
}

/**
 * A mutable unsigned 64-bit number. The halves keep their bits as signed 32-bit integers, which V8
 * stores without allocating.
 */
export class Uint64 {
  high = 0;
  low = 0;

  get isZero(): boolean {
    return (this.high | this.low) === 0;
  }

  set(high: number, low: number): void {
    this.high = high | 0;
    this.low = low | 0;
  }

  copyFrom(other: Uint64): void {
    this.high = other.high;
    this.low = other.low;
  }

  equals(other: Uint64): boolean {
    return this.low === other.low && this.high === other.high;
  }

  isBelow(other: Uint64): boolean {
    if (this.high !== other.high) return this.high >>> 0 < other.high >>> 0;
    return this.low >>> 0 < other.low >>> 0;
  }

  /** Wraps at 2^64. */
  add(other: Uint64): void {
    const low = (this.low >>> 0) + (other.low >>> 0);
    this.set(this.high + other.high + (low >= Word.RANGE ? 1 : 0), low);
  }

  /** Stops at 0. */
  subtract(other: Uint64): void {
    if (this.isBelow(other)) return this.set(0, 0);
    const low = (this.low >>> 0) - (other.low >>> 0);
    this.set(this.high - other.high - (low < 0 ? 1 : 0), low);
  }
}

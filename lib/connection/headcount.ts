/** Indices of 32-bit words. Each worker's own count follows them. */
const enum Count {
  CURRENT,
  /** How many causes there are, at present, for accepting nobody. */
  PAUSES,
  FIRST_WORKER,
}

/** Indices of 64-bit words, which come before the others. */
const enum Total {
  ADMITTED,
  REJECTED,
  PAUSES,
  PAUSED_US,
  PAUSED_AT_US,
  WORDS,
}

export interface ConnectionLimit {
  maxConnections: number;
  /** Past the limit, reject connections rather than stop accepting them. */
  maxConnectionsFast: boolean;
}

/** Counts a server's connections, and holds them to the limit, in memory that its threads share. */
export class Headcount {
  private readonly counts: Int32Array;
  private readonly totals: BigInt64Array;

  /** For the first so many workers, which are those that take connections. */
  static createShared(threads: number): SharedArrayBuffer {
    return new SharedArrayBuffer(8 * Total.WORDS + 4 * (Count.FIRST_WORKER + threads));
  }

  constructor(
    readonly shared: SharedArrayBuffer,
    readonly limit: ConnectionLimit,
  ) {
    this.totals = new BigInt64Array(shared, 0, Total.WORDS);
    this.counts = new Int32Array(shared, 8 * Total.WORDS);
  }

  get current(): number {
    return Atomics.load(this.counts, Count.CURRENT);
  }

  get isFull(): boolean {
    return this.current >= this.limit.maxConnections;
  }

  get accepting(): boolean {
    return Atomics.load(this.counts, Count.PAUSES) <= 0;
  }

  get total(): number {
    return this.read(Total.ADMITTED);
  }

  get rejected(): number {
    return this.read(Total.REJECTED);
  }

  get listenDisabledCount(): number {
    return this.read(Total.PAUSES);
  }

  get listenDisabledUs(): number {
    return this.read(Total.PAUSED_US);
  }

  /**
   * Counts a client in, and returns the worker that is to serve it: the one with the fewest, and
   * among equals the caller, which saves a hand-over. Returns nothing if the server is full.
   */
  admit(caller: number, nowMs: number): number | undefined {
    const { counts, limit } = this;
    let current: number;
    do {
      current = Atomics.load(counts, Count.CURRENT);
      if (current >= limit.maxConnections) return undefined;
    } while (Atomics.compareExchange(counts, Count.CURRENT, current, current + 1) !== current);
    if (this.pausesAt(current + 1)) this.pause(nowMs);
    Atomics.add(this.totals, Total.ADMITTED, 1n);

    let chosen = Count.FIRST_WORKER + caller;
    for (let other: number = Count.FIRST_WORKER; other < counts.length; other++) {
      if (counts[other] < counts[chosen]) chosen = other;
    }
    Atomics.add(counts, chosen, 1);
    return chosen - Count.FIRST_WORKER;
  }

  leave(worker: number, nowMs: number): void {
    Atomics.sub(this.counts, Count.FIRST_WORKER + worker, 1);
    if (this.pausesAt(Atomics.sub(this.counts, Count.CURRENT, 1))) this.resume(nowMs);
  }

  countRejection(): void {
    Atomics.add(this.totals, Total.REJECTED, 1n);
  }

  /** This and `resume` only keep the figures. Pauses that overlap count as one. */
  pause(nowMs: number): void {
    if (Atomics.add(this.counts, Count.PAUSES, 1) !== 0) return;
    Atomics.store(this.totals, Total.PAUSED_AT_US, toMicroseconds(nowMs));
    Atomics.add(this.totals, Total.PAUSES, 1n);
  }

  resume(nowMs: number): void {
    if (Atomics.sub(this.counts, Count.PAUSES, 1) !== 1) return;
    // Another thread may have begun the pause and not yet noted when. That one was very short.
    const sinceUs = Atomics.exchange(this.totals, Total.PAUSED_AT_US, 0n);
    const pausedUs = toMicroseconds(nowMs) - sinceUs;
    if (sinceUs > 0n && pausedUs > 0n) Atomics.add(this.totals, Total.PAUSED_US, pausedUs);
  }

  private pausesAt(count: number): boolean {
    return !this.limit.maxConnectionsFast && count === this.limit.maxConnections;
  }

  private read(total: Total): number {
    return Number(Atomics.load(this.totals, total));
  }
}

function toMicroseconds(ms: number): bigint {
  return BigInt(Math.round(ms * 1000));
}

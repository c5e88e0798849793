const enum Pace {
  PERIOD_MS = 100,
  /** So many samples within a period halve the odds, and each period that ends doubles them. */
  SAMPLES_PER_PERIOD = 40,
}

/**
 * Picks requests at random, some 500 a second however many there are, and all of them
 * while they are few. The gaps are geometric, so every request has the same odds, whatever its place
 * in a client's pattern and whenever the odds last changed.
 */
export class Dice {
  /** The caller lowers this for each request, and takes the one that brings it to 0. */
  countdown = 1;
  /** The odds are one in this many. */
  private weight = 1;
  /** The logarithm of the odds that a request is passed over. */
  private logOfSkip = -Infinity;
  private samplesLeft: number = Pace.SAMPLES_PER_PERIOD;
  private periodEndsAtMs = 0;
  private state = 0x2545f491;

  beginTurn(nowMs: number): void {
    if (nowMs < this.periodEndsAtMs) return;
    const periods = 1 + Math.floor((nowMs - this.periodEndsAtMs) / Pace.PERIOD_MS);
    this.periodEndsAtMs = nowMs + Pace.PERIOD_MS;
    this.setWeight(Math.max(1, this.weight / 2 ** periods));
  }

  /** Returns how many requests the picked one stands for. */
  take(): number {
    const { weight } = this;
    if (--this.samplesLeft === 0) this.setWeight(2 * weight);
    else this.roll();
    return weight;
  }

  private setWeight(weight: number): void {
    this.weight = weight;
    this.logOfSkip = Math.log1p(-1 / weight);
    this.samplesLeft = Pace.SAMPLES_PER_PERIOD;
    this.roll();
  }

  private roll(): void {
    // Marsaglia's xorshift, which never gives 0.
    let { state } = this;
    state ^= state << 13;
    state ^= state >>> 17;
    this.state = state ^= state << 5;
    const skipped = Math.log((state >>> 0) / 2 ** 32) / this.logOfSkip;
    this.countdown = 1 + (skipped | 0);
  }
}

import assert from "node:assert/strict";

/** Time that passes only when it is told to. */
export class FakeClock {
  nowMs = Date.UTC(2030, 0, 1);

  get nowSeconds() {
    return Math.floor(this.nowMs / 1000);
  }

  advanceTo(ms) {
    assert(ms >= this.nowMs && ms < Infinity, "the clock can only go forwards, to a real time");
    this.nowMs = ms;
  }
}

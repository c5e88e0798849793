import assert from "node:assert/strict";

const NONE = ["0", "0"];
const NEVER_ISSUED = [String(2n ** 63n), String(2n ** 63n)];
const KEPT_PAIRS = 100_000;

/** The CAS tokens of two servers, in pairs that stand for the same version of an item. */
export class Tokens {
  #partners = [new Map(), new Map()];
  #recentByKey = new Map();

  /** The numbers may differ, but one server's must change exactly when the other's does. */
  learn(pair, key) {
    if (pair.includes("0")) return assert.deepEqual(pair, NONE);
    for (const [side, partners] of this.#partners.entries()) {
      const known = partners.get(pair[side]);
      if (known !== undefined) assert.deepEqual(pair, known, "CAS changed on one side only");
      if (partners.size === KEPT_PAIRS) partners.clear();
      partners.set(pair[side], pair);
    }
    if (key === undefined) return;
    this.#recentByKey.set(key, [pair, ...(this.#recentByKey.get(key) ?? [])].slice(0, 3));
  }

  /** Usually the key's latest, sometimes an older one or one that cannot match. */
  pick(dice, key) {
    const recent = this.#recentByKey.get(key) ?? [NONE];
    return dice.chance(0.6) ? recent[0] : dice.pick([...recent, NONE, NEVER_ISSUED]);
  }
}

import { createHash } from "node:crypto";

/** Choices that one seed replays. */
export class Dice {
  #pool = Buffer.alloc(0);
  #at = 0;
  #refills = 0;

  constructor(seed) {
    this.seed = seed;
  }

  bytes(count) {
    if (this.#at + count > this.#pool.length) {
      this.#pool = createHash("shake128", { outputLength: count + 65_536 })
        .update(`${this.seed}/${this.#refills++}`)
        .digest();
      this.#at = 0;
    }
    return this.#pool.subarray(this.#at, (this.#at += count));
  }

  /** Both ends are included. */
  between(low, high) {
    return low + (this.bytes(4).readUInt32LE() % (high - low + 1));
  }

  chance(probability) {
    return this.between(0, 999_999) < probability * 1_000_000;
  }

  pick(choices) {
    return choices[this.between(0, choices.length - 1)];
  }

  times(low, high, make) {
    return Array.from({ length: this.between(low, high) }, (_, index) => make(index));
  }

  /** Each choice with the given probability, in any order. */
  some(choices, probability) {
    const chosen = [];
    for (const choice of choices) {
      if (this.chance(probability)) chosen.splice(this.between(0, chosen.length), 0, choice);
    }
    return chosen;
  }

  /** The buffer in pieces of up to `maxBytes`. */
  cut(buffer, maxBytes) {
    const pieces = [];
    for (let at = 0; at < buffer.length; at += pieces.at(-1).length) {
      pieces.push(buffer.subarray(at, at + this.between(1, maxBytes)));
    }
    return pieces;
  }
}

/**
 * The seeds of a run: 0 and the next `quickCount`, or as many as fit the time in the variable
 * `<name>_SECONDS`. `<name>_SEED` is the first, which in a timed run is otherwise new each time.
 */
export function* seedsFor(name, quickCount) {
  const seconds = Number(process.env[`${name}_SECONDS`] ?? 0);
  const first = Number(process.env[`${name}_SEED`] ?? (seconds > 0 ? Date.now() : 0));
  console.log(`# ${name}_SEED=${first}`);
  const endMs = performance.now() + seconds * 1000;
  const hasMore = (seed) => (seconds > 0 ? performance.now() < endMs : seed < first + quickCount);
  for (let seed = first; hasMore(seed); seed++) yield seed;
}

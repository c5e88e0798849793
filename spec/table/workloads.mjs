/**
 * Shapes of traffic. Each takes a cache's size in items and a Random, and gives a function from
 * a request's number to its key. A run is `REQUESTS_PER_ITEM` times that size.
 */

export const REQUESTS_PER_ITEM = 24;
export const VALUE_BYTES = 400;
/** Keys of different kinds stay this far apart. */
const APART = 2 ** 26;

function zipf(keys, exponent, random) {
  const power = 1 - exponent;
  const span = (keys + 1) ** power - 1;
  return () => Math.floor((random.fraction() * span + 1) ** (1 / power));
}

/** Mostly new keys or old ones again, at a distance in requests that `distance` draws. */
function repeats(newShare, distance, random) {
  const history = [];
  return (at) => {
    const back = random.chance(newShare) ? Infinity : distance();
    history.push(back > history.length ? APART + at : history[history.length - back]);
    return history.at(-1);
  };
}

function mixed(share, first, second, random) {
  const counts = [0, 0];
  return () => (random.chance(share) ? first(counts[0]++) : second(counts[1]++));
}

const loop = (keys) => (at) => APART + (at % Math.round(keys));

export const WORKLOADS = {
  "zipf 0.7": (items, random) => zipf(10 * items, 0.7, random),
  "zipf 0.9": (items, random) => zipf(10 * items, 0.9, random),
  "zipf 1.1": (items, random) => zipf(100 * items, 1.1, random),
  "zipf with scans": (items, random) => {
    const popular = zipf(10 * items, 0.9, random);
    return (at) => (Math.floor(at / (1.5 * items)) % 4 === 2 ? APART + at : popular());
  },
  "zipf with bursts": (items, random) => {
    const bursts = repeats(0.4, () => random.between(1, 20), random);
    return mixed(0.5, zipf(10 * items, 0.9, random), bursts, random);
  },
  "zipf with a loop": (items, random) =>
    mixed(0.5, zipf(10 * items, 0.9, random), loop(items), random),
  "loop of 1.25": (items) => loop(1.25 * items),
  "loop of 2": (items) => loop(2 * items),
  "hot keys change": (items, random) => {
    const popular = zipf(10 * items, 0.9, random);
    return (at) => popular() + APART * Math.floor(at / (6 * items));
  },
  "working set changes": (items, random) => (at) =>
    random.below(0.7 * items) + APART * Math.floor(at / (4 * items)),
  "popularity fades": (items, random) => {
    const age = zipf(30 * items, 0.9, random);
    return (at) => APART + (at >> 3) - age();
  },
  recency: (items, random) => repeats(0.2, () => random.scaled(1, 8 * items), random),
  "sliding window": (items, random) => (at) => (at >> 2) + random.below(0.8 * items),
  "used twice": (items, random) => (at) =>
    at % 2 === 0
      ? APART + at
      : APART + at - 1 - 2 * Math.floor(items * (0.2 + random.fraction() / 100)),
  "zipf with recency": (items, random) => {
    const recent = repeats(0.3, () => random.between(1, items / 2), random);
    return mixed(0.5, zipf(10 * items, 0.9, random), recent, random);
  },
};

/** From 30 B to 2 KB, each doubling as likely as the next, and unrelated to popularity. */
export function mixedValueBytes(id) {
  const bits = Math.imul(id ^ (id >>> 15), 0x2c1b3c6d);
  return Math.floor(30 * 64 ** ((Math.imul(bits ^ (bits >>> 13), 0x297a2d39) >>> 0) / 2 ** 32));
}

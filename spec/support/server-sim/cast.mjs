/** The kinds of client, and the parties in which they come. */
import { KIB, MIB } from "../sim/config.mjs";
import { DIALECTS } from "./dialects.mjs";

/** A client's habits, where its kind says nothing else. */
export const HABITS = {
  dialect: DIALECTS.text,
  startMs: 0,
  /** Of the network, and of the client's own reactions. */
  latencyMs: 0.1,
  /** The size of each of the kernel's two buffers. */
  bufferBytes: 64 * KIB,
  requestCount: 1,
  /** How many requests may be unanswered. */
  depth: 1,
  /** After so many requests it thinks, for this long on average. */
  burstCount: Infinity,
  thinkMs: 0,
  /** See Flow. */
  writing: {},
  reading: {},
  /** It resets its connection once it has moved so many bytes. */
  vanishAtBytes: Infinity,
  /** It ends its side after the last request, without waiting for the replies. */
  endsEarly: false,
  /** The wait for each of its replies is bounded. */
  isTimed: false,

  /** Nobody else uses its own keys, so it knows what an append or an incr must give. */
  ownKeys: [],
  sharedKeys: [],
  ownRate: 0,
  isInOrder: false,
  /** Each rate is a share of the requests that the rates before it have left. The rest are sets. */
  getRate: 0,
  deleteRate: 0,
  modifyRate: 0,
  tooLargeRate: 0,
  multiGetRate: 0,
  lineKeys: 20,
  quietRate: 0,
};

/** Gaps that stay short of the 3 s and 10 s after which a client counts as stalled. */
const UPLOAD_GAP_MAX_MS = 2000;
const READ_GAP_MAX_MS = 8000;
/** A timed client's values are so many times smaller than any that a slow client holds. */
const CLEARLY_SMALLER = 4;
const MEDIUM_BYTES = [8 * KIB, 15_900];

/** Each adds clients to a Cast. A scenario has a few of them, beside the regulars. */
export const PARTIES = {
  writerCrowd(cast, random) {
    const sharedKeys = cast.keys.medium;
    cast.add("crowd writer", random.scaled(200, 900), () => ({
      sharedKeys,
      requestCount: random.between(4, 12),
      depth: 16,
      quietRate: random.pick([0, 0.9]),
    }));
  },

  readerCrowd(cast, random) {
    const sharedKeys = cast.slowKeys(random.pick(["medium", "medium", "large"]));
    const isLarge = sharedKeys === cast.keys.large;
    cast.add("crowd reader", isLarge ? random.scaled(40, 150) : random.scaled(150, 600), () => ({
      sharedKeys,
      getRate: 1,
      requestCount: isLarge ? 1 : 12,
      depth: 12,
      bufferBytes: 4 * KIB,
      reading: cast.slowly(isLarge ? sharedKeys[0].maxBytes : 150 * KIB, 500, READ_GAP_MAX_MS),
    }));
  },

  uploaderCrowd(cast, random) {
    const sharedKeys = cast.slowKeys(random.pick(["medium", "large"]));
    const isLarge = sharedKeys === cast.keys.large;
    cast.add("crowd uploader", isLarge ? random.scaled(40, 120) : random.scaled(200, 900), () => ({
      sharedKeys,
      bufferBytes: 16 * KIB,
      writing: cast.slowly(sharedKeys[0].maxBytes, 500, UPLOAD_GAP_MAX_MS),
    }));
  },

  slowReaders(cast, random) {
    const sharedKeys = cast.slowKeys("large");
    cast.add("slow reader", random.scaled(4, 48), () => ({
      sharedKeys,
      getRate: 1,
      multiGetRate: 0.3,
      lineKeys: 3,
      requestCount: 3,
      depth: 3,
      bufferBytes: random.pick([64, 256, 256]) * KIB,
      reading: cast.slowly(random.scaled(32 * KIB, 2 * MIB), 50, READ_GAP_MAX_MS),
    }));
  },

  slowUploaders(cast, random) {
    const sharedKeys = cast.slowKeys("large");
    cast.add("slow uploader", cast.scenario.threads * random.scaled(4, 24), () => ({
      sharedKeys,
      writing: cast.slowly(sharedKeys[0].maxBytes, 100, 500),
    }));
  },

  giantUploaders(cast, random) {
    const sharedKeys = cast.slowKeys("giant");
    cast.add("giant uploader", random.between(2, 5), () => ({
      sharedKeys,
      requestCount: 2,
      getRate: 0.2,
      bufferBytes: 256 * KIB,
      writing: cast.slowly(sharedKeys[0].maxBytes, 20, 200),
    }));
  },

  quickUploaders(cast, random) {
    cast.add("quick uploader", random.scaled(4, 32), () => ({
      sharedKeys: cast.keys.large,
      getRate: 0.3,
      tooLargeRate: cast.scenario.giantBytes > 0 ? 0 : 0.05,
      requestCount: 4,
      depth: 4,
      burstCount: 2,
      thinkMs: 3000,
    }));
  },

  stallers(cast, random) {
    const sharedKeys = cast.slowKeys(random.pick(["medium", "large", "large"]));
    cast.add("staller", random.scaled(4, 60), () => {
      const stallAtBytes = random.scaled(1, 2 * sharedKeys[0].maxBytes);
      const stall = { stallAtBytes, stallMs: random.pick([2500, 6000, 15_000, Infinity]) };
      const requestCount = sharedKeys === cast.keys.large ? 3 : 100;
      const habits = { sharedKeys, requestCount, depth: 100, bufferBytes: 16 * KIB };
      return random.chance(0.5)
        ? { ...habits, writing: stall }
        : { ...habits, getRate: 1, multiGetRate: 0.2, lineKeys: 4, reading: stall };
    });
  },

  /** Each reader's reply keeps a value alive that has since been replaced. */
  overtakenReaders(cast, random) {
    const sharedKeys = cast.slowKeys("large");
    const count = random.scaled(10, 80);
    cast.add("overwriter", 1, () => ({
      sharedKeys,
      startMs: 0,
      requestCount: count,
      burstCount: 1,
      thinkMs: 5000 / count,
    }));
    cast.add("overtaken reader", count, () => ({
      sharedKeys,
      getRate: 1,
      startMs: random.below(5000),
      bufferBytes: 16 * KIB,
      reading: cast.slowly(sharedKeys[0].maxBytes, 200, 2000),
    }));
  },

  /** Slow both ways, with gets and sets in one pipeline. */
  dawdlers(cast, random) {
    const sharedKeys = [...cast.slowKeys("medium").slice(0, 12), ...cast.keys.large];
    cast.add("dawdler", random.scaled(10, 100), () => ({
      sharedKeys,
      getRate: 0.6,
      deleteRate: 0.1,
      requestCount: 10,
      depth: 10,
      bufferBytes: 16 * KIB,
      writing: cast.slowly(MIB, 200, UPLOAD_GAP_MAX_MS),
      reading: cast.slowly(MIB, 200, READ_GAP_MAX_MS),
    }));
  },

  /** With flash, an append blocks its key until the value has been read. */
  appenders(cast, random) {
    const count = random.scaled(4, 60);
    cast.add("appender", count, () => ({
      ownKeys: cast.catalog.makePreloaded(2, 0, Math.min(cast.scenario.largeBytes, 150 * KIB)),
      ownRate: 1,
      getRate: 0.4,
      modifyRate: 0.8,
      quietRate: 0.3,
      requestCount: 20,
      depth: 10,
      burstCount: 5,
      thinkMs: 2000,
    }));
  },

  /** They pipeline gets of small values, and stop reading. */
  deafCrowd(cast, random) {
    const sharedKeys = cast.slowKeys("medium");
    cast.add("deaf reader", random.scaled(100, 600), () => ({
      sharedKeys,
      getRate: 1,
      requestCount: 30,
      depth: 30,
      bufferBytes: 4 * KIB,
      reading: { stallAtBytes: random.scaled(1, 20 * KIB), stallMs: Infinity },
    }));
  },

  vanishers(cast, random) {
    cast.add("vanisher", random.scaled(10, 150), () => ({
      sharedKeys: cast.keys[random.pick(["small", "medium", "large"])],
      startMs: random.below(cast.scenario.durationMs),
      getRate: random.pick([0, 0.5, 1]),
      multiGetRate: 0.2,
      requestCount: 12,
      depth: 12,
      vanishAtBytes: random.scaled(1, 500 * KIB),
    }));
  },

  /** A get's line is kept whole until its last key is read, and may be megabytes long. */
  longLiners(cast, random) {
    const sharedKeys = cast.catalog.makePreloaded(50, 0, 100, { nameBytes: 240 });
    const count = random.scaled(2, 60);
    const isSlow = random.chance(0.5);
    if (isSlow) cast.slowKeys("medium");
    cast.add("long liner", count, () => ({
      dialect: DIALECTS.text,
      sharedKeys,
      getRate: 1,
      multiGetRate: 1,
      lineKeys: Math.min(16_000, Math.floor(200_000 / count)),
      requestCount: 500,
      depth: 1000,
      writing: isSlow ? cast.slowly(MIB, 100, UPLOAD_GAP_MAX_MS) : {},
    }));
  },
};

/** Draws the habits of a scenario's clients, and makes their keys. */
export class Cast {
  /** Each is `{ name, habits }`. */
  members = [];
  /** The smallest value that a slow or stalled client sends or asks for. */
  #slowMinBytes = Infinity;

  constructor(scenario, catalog, random) {
    Object.assign(this, { scenario, catalog, random });
    const { largeBytes, giantBytes } = scenario;
    this.keys = {
      giant:
        giantBytes > 0 ? catalog.makePreloaded(1, giantBytes - (giantBytes >> 2), giantBytes) : [],
      large: catalog.makePreloaded(2, Math.floor(0.7 * largeBytes), largeBytes),
      medium: catalog.makePreloaded(random.scaled(4, 60), ...MEDIUM_BYTES),
      small: catalog.makePreloaded(random.scaled(4, 400), 0, random.pick([40, 200, 1000])),
    };
    for (const party of scenario.parties) PARTIES[party](this, random);
    this.#addSteady();
    this.#addTimed();
    this.#addRegulars();
    if (scenario.coldKeyCount > 0) this.#addBrowsers();
  }

  /** The members of a party come within a moment of each other. */
  add(kind, count, drawHabits) {
    const { random } = this;
    const partyStartMs = random.below(3000);
    const spreadMs = random.pick([1, 50, 1000]);
    for (let number = 0; number < count; number++) {
      const habits = {
        ...HABITS,
        dialect: DIALECTS[random.pick(["text", "text", "text", "meta", "binary"])],
        startMs: partyStartMs + spreadMs * random.fraction(),
        latencyMs: random.pick([0.02, 0.1, 0.5]),
        endsEarly: random.chance(0.3),
        ...drawHabits(),
      };
      if (habits.ownKeys.length + habits.sharedKeys.length === 0) continue;
      if (habits.ownKeys.length === 0) habits.ownRate = 0;
      this.members.push({ name: `${kind} ${this.members.length}`, habits });
    }
  }

  slowKeys(size) {
    const keys = this.keys[size].length > 0 ? this.keys[size] : this.keys.medium;
    this.#slowMinBytes = Math.min(this.#slowMinBytes, keys[0].minBytes);
    return keys;
  }

  /** A steady pace at which so many bytes take from 4 to 30 seconds. */
  slowly(bytes, minGapMs, maxGapMs) {
    const gapMs = this.random.scaled(minGapMs, maxGapMs);
    return { gapMs, portionBytes: Math.ceil((bytes * gapMs) / this.random.scaled(4000, 30_000)) };
  }

  /** Readers whose sends take longer than a stall does. They are too few to be in anybody's way. */
  #addSteady() {
    this.add("steady reader", this.scenario.threads, () => ({
      sharedKeys: this.keys.medium,
      startMs: 0,
      getRate: 1,
      requestCount: 30,
      depth: 30,
      bufferBytes: 256 * KIB,
      reading: { gapMs: 250, portionBytes: KIB },
    }));
  }

  /** Quick clients with one request at a time, which no slow client may delay. */
  #addTimed() {
    const smallerBytes = Math.floor(Math.min(this.#slowMinBytes, 400 * KIB) / CLEARLY_SMALLER);
    for (const maxBytes of [1000, smallerBytes]) {
      this.add("timed client", this.scenario.threads, () => ({
        ownKeys: this.catalog.makeKeys(1, maxBytes >> 1, maxBytes),
        isTimed: true,
        getRate: 0.5,
        requestCount: Infinity,
        burstCount: 1,
        thinkMs: 400,
      }));
    }
  }

  /** They wander over a multitude of keys, nearly all of which are cold when they are asked for. */
  #addBrowsers() {
    const { random, catalog, scenario } = this;
    const count = random.scaled(4, 40);
    const makeKeys = (keyCount) => catalog.makePreloaded(keyCount, 0, 200, { nameBytes: 250 });
    const sharedKeys = makeKeys(scenario.coldKeyCount / 2);
    this.add("browser", count, () => ({
      ownKeys: makeKeys(Math.floor(scenario.coldKeyCount / 2 / count)),
      sharedKeys,
      ownRate: 0.5,
      getRate: random.pick([0.2, 0.6, 0.9]),
      deleteRate: 0.1,
      modifyRate: 0.4,
      multiGetRate: random.pick([0, 0.1]),
      quietRate: random.pick([0, 0.3]),
      requestCount: Math.floor(30_000 / count),
      depth: random.pick([4, 64, 500]),
    }));
  }

  /** They send most of the operations: small ones of every kind, in bursts, deeply pipelined. */
  #addRegulars() {
    const { random, catalog } = this;
    const count = random.scaled(3, 40);
    const requestCount = Math.floor(this.scenario.regularRequests / count);
    this.add("regular", count, () => {
      const burstCount = Math.ceil(requestCount / random.scaled(5, 100));
      return {
        ownKeys: [
          ...catalog.makeKeys(12, 0, random.pick([60, 300, 2000])),
          ...catalog.makeCounters(3),
          ...catalog.makeKeys(random.chance(0.2) ? 1 : 0, 0, 40 * KIB),
        ],
        sharedKeys: this.keys.small,
        ownRate: random.pick([0.2, 0.5, 1]),
        getRate: random.pick([0.2, 0.6, 0.9]),
        deleteRate: 0.1,
        modifyRate: 0.4,
        multiGetRate: random.pick([0, 0.1]),
        quietRate: random.pick([0, 0.3]),
        requestCount,
        depth: random.pick([requestCount < 5000 ? 4 : 64, 32, 100, 200, 500]),
        bufferBytes: random.pick([4, 64, 64]) * KIB,
        burstCount,
        thinkMs: (this.scenario.durationMs * burstCount) / requestCount,
      };
    });
  }
}

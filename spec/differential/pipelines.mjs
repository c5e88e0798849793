/**
 * Random pipelines for two servers. A request is a function from a side to its bytes, because each
 * server has its own CAS tokens. They keep to what memcached 1.6.18 has and does as 1.6.45 does;
 * docs/protocol.md lists what that leaves out.
 */
import { bytes, deltaExtras, Op, packet, storeExtras, u32 } from "../support/binary.mjs";

export const MAX_ITEM_BYTES = 1024 * 1024;

const KEYS = [
  ...Array.from({ length: 60 }, (_, index) => `key:${index}`),
  "k".repeat(250),
  "\x01\xff\t",
];
const BASE64_KEYS = ["\0 \n", "ab\r\n", "x".repeat(186)].map((key) => btoa(key));

/** Far enough apart that no run is long enough to change how they compare. */
const LIVE_EXPTIMES = [0, 0, 100_000, 200_000, 2_592_000, 2_147_483_647];
const RECACHE_SECONDS = [50_000, 150_000, 250_000];
const PAST_UNIX_TIME = 2_592_001;
const CLIENT_FLAGS = [0, 0, 1, 65_536, 2 ** 31, 2 ** 32 - 1];
/**
 * 1.6.18 calls a counter of 2^63 or more non-numeric if there is a minus sign anywhere after it,
 * even in the stale memory past the value. So counters are kept below that, and the transcripts
 * in spec/wire test the wrap.
 */
const NUMBERS = [0n, 1n, 9n, 10n, 999n, 2n ** 32n - 1n, 2n ** 53n + 1n];
const HUGE_NUMBERS = [2n ** 63n, 2n ** 64n - 1n];
const ODD_NUMBERS = ["", " 12", "5 apples", "-3", "+4", "1x", "18446744073709551616"];
const SIZES = [63, 64, 1030, 4000, 4097, 15_999, 16_000, 16_001, 70_000];

export class Pipeline {
  requests = [];
  /** The key of each binary request, by its opaque. */
  keys = [];
  #dice;
  #tokens;
  #names;
  #flushes;
  #read = new Set();

  /** `names` are the keys to use. Keys that are to last must not be flushed. */
  constructor(dice, tokens, protocol, { names = KEYS, flushes = true } = {}) {
    this.#names = names;
    this.#flushes = flushes;
    this.#dice = dice;
    this.#tokens = tokens;
    for (let count = dice.between(1, 50); count > 0; count--) {
      if (protocol === "binary") this.requests.push(this.#binary());
      else this.requests.push(dice.chance(0.5) ? this.#text() : this.#meta());
    }
  }

  /** Gives a key whose item a reply is about to hold. */
  #reading(key) {
    this.#read.add(key);
    return key;
  }

  /** Memcached does not pad a counter while an unsent reply holds it, which is a race. */
  #counterKey() {
    const unread = this.#names.filter((key) => !this.#read.has(key));
    return unread.length > 0 ? this.#dice.pick(unread) : "never-read";
  }

  #exptime(past) {
    return this.#dice.pick(this.#dice.chance(0.05) ? past : LIVE_EXPTIMES);
  }

  #value(key) {
    const dice = this.#dice;
    if (dice.chance(0.002)) return Buffer.alloc(MAX_ITEM_BYTES - key.length - dice.between(57, 64));
    if (dice.chance(0.05)) return dice.pick(ODD_NUMBERS);
    // The padding makes a counter large enough for flash.
    if (dice.chance(0.4)) return String(dice.pick(NUMBERS)).padEnd(dice.pick([0, 100]));
    return dice.bytes(dice.chance(0.2) ? dice.pick(SIZES) : dice.between(0, 400));
  }

  #text() {
    const dice = this.#dice;
    const key = dice.pick(this.#names);
    const exptime = this.#exptime([-1, PAST_UNIX_TIME]);
    const end = dice.chance(0.15) ? " noreply\r\n" : "\r\n";
    const roll = dice.between(0, 999);
    if (roll < 400) return this.#textStore(key, exptime, end);
    let line;
    if (roll < 750) {
      const verb = dice.pick(["get", "gets", "gets", `gat ${exptime}`, `gats ${exptime}`]);
      // Memcached closes the connection on a gat line of over 1 KiB.
      const keys = dice.times(1, dice.pick([1, 3, this.#names === KEYS ? 30 : 3]), () =>
        this.#reading(dice.pick(this.#names)),
      );
      line = `${verb} ${keys.join(" ")}\r\n`;
    } else if (roll < 880) {
      const verb = dice.pick(["incr", "decr"]);
      const delta = dice.pick([...NUMBERS, ...(verb === "decr" ? HUGE_NUMBERS : []), "-1", "x"]);
      line = `${verb} ${this.#counterKey()} ${delta}${end}`;
    } else if (roll < 930) line = `touch ${key} ${dice.chance(0.05) ? "x" : exptime}${end}`;
    else if (roll < 980) line = `delete ${key}${dice.pick(["", "", " 0"])}${end}`;
    else if (roll < 998 || !this.#flushes)
      line = dice.pick(["bogus\r\n", `verbosity 0${end}`, "gat x key\r\n"]);
    else line = `flush_all${end}`;
    return () => line;
  }

  #textStore(key, exptime, end) {
    const dice = this.#dice;
    const verb = dice.pick(["set", "set", "set", "add", "replace", "append", "prepend", "cas"]);
    const value = this.#value(key);
    const line = `${verb} ${key} ${dice.pick(CLIENT_FLAGS)} ${exptime} ${value.length}`;
    const token = this.#tokens.pick(dice, key);
    const trailer = dice.chance(0.02) ? "??" : "\r\n";
    return (side) => bytes(line, verb === "cas" ? ` ${token[side]}` : "", end, value, trailer);
  }

  #meta() {
    const dice = this.#dice;
    const verb = dice.pick(["mg", "mg", "mg", "ms", "ms", "md", "ma"]);
    const isBase64 = verb !== "ma" && dice.chance(0.1);
    const key =
      verb === "ma" ? this.#counterKey() : dice.pick(isBase64 ? BASE64_KEYS : this.#names);
    const shared = ["k", "q", `O${dice.between(0, 1e9)}`, "Phint"];
    const flags = dice.some([...shared, ...this.#metaFlags(verb)], dice.pick([0.2, 0.5]));
    if (isBase64) flags.push("b");
    if (verb === "mg") this.#reading(key);
    const has = (letter) => flags.some((flag) => flag.startsWith(letter));
    // 1.6.18 answers a quiet ma that creates, and loses the T of one that gains a digit.
    const unfit = verb === "ma" ? [has("N") && "q", !flags.includes("MD") && "T"] : [];
    // On a hit, memcached echoes a key in the form in which it was last stored.
    if (verb === "mg" && isBase64) unfit.push("k");
    const sent = flags.filter((flag) => !unfit.includes(flag[0]));

    const token = this.#tokens.pick(dice, key);
    const words = (side) => sent.map((flag) => (flag === "C" ? ` C${token[side]}` : ` ${flag}`));
    if (verb !== "ms") return (side) => bytes(`${verb} ${key}`, ...words(side), "\r\n");
    const value = this.#value(key);
    return (side) => bytes(`ms ${key} ${value.length}`, ...words(side), "\r\n", value, "\r\n");
  }

  #metaFlags(verb) {
    const dice = this.#dice;
    const [touch, vivify] = ["T", "N"].map((letter) => letter + dice.pick(LIVE_EXPTIMES));
    if (verb === "mg") return [..."cfhstuv", touch, vivify, `R${dice.pick(RECACHE_SECONDS)}`];
    if (verb === "md") return ["C", "I", touch];
    if (verb === "ms") {
      const mode = `M${dice.pick([..."SSERAP"])}`;
      return [..."cCI", `T${this.#exptime([-1])}`, `F${dice.pick(CLIENT_FLAGS)}`, mode];
    }
    const numbers = ["D", "J"].map((letter) => letter + dice.pick(NUMBERS));
    return [..."cCtv", touch, vivify, ...numbers, `M${dice.pick([..."I+DD-"])}`];
  }

  #binary() {
    const dice = this.#dice;
    const name = dice.pick([
      ...["get", "getk", "get", "getk", "gat", "gatk", "touch", "delete", "incr", "decr"],
      ...["set", "set", "set", "add", "replace", "append", "prepend"],
    ]);
    const isCount = name === "incr" || name === "decr";
    const key = isCount ? this.#counterKey() : dice.pick(this.#names);
    const exptime = this.#exptime([PAST_UNIX_TIME]);
    const fields = { key, opaque: this.keys.push(key) - 1 };
    if (/^g|touch/.test(name)) this.#reading(key);
    if (/gat|touch/.test(name)) fields.extras = u32(exptime);
    if (/set|add|replace/.test(name)) fields.extras = storeExtras(dice.pick(CLIENT_FLAGS), exptime);
    if (/set|add|replace|pend/.test(name)) fields.value = this.#value(key);
    if (isCount) {
      const createWith = dice.chance(0.3) ? 0xffff_ffff : exptime;
      fields.extras = deltaExtras(dice.pick(NUMBERS), dice.pick(NUMBERS), createWith);
    }
    const op = (dice.chance(0.3) ? Op[`${name}q`] : undefined) ?? Op[name];
    const token = dice.chance(0.25) ? this.#tokens.pick(dice, key) : [0, 0];
    return (side) => packet(op, { ...fields, cas: BigInt(token[side]) });
  }
}

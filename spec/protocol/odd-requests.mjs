/**
 * Requests that are framed properly, so that a server has no excuse to lose its place, but whose
 * fields are often wrong. `mayBeSilent` says whether no reply is a fair answer.
 */
import { bytes, Op, packet } from "../support/binary.mjs";

/** Just over the `-I` that these requests are meant for. */
export const MAX_ITEM_BYTES = 40 * 1024;

// prettier-ignore
const NUMBERS = [
  "0", "1", "7", "100", "+5", "-0", "-1", "007", "2592000", "2592001", "999999999", "2147483647",
  "2147483648", "4294967295", "4294967296", "9007199254740993", "18446744073709551615",
  "18446744073709551616", "9".repeat(40), "1e3", "0x10", "1\t2", "-", "x", "\xff", "\0", "noreply",
];
const ODD_KEYS = ["noreply", "k".repeat(250), "k".repeat(251), "a\tb", "\x01\xfe", "a\rb", "YQ=="];
const SIZES = [0, 1, 63, 64, 700, 4000, 15_999, 16_000, 16_001, 33_000, MAX_ITEM_BYTES];
const STORES = ["set", "set", "add", "replace", "append", "prepend", "cas"];

const key = (dice) => (dice.chance(0.15) ? dice.pick(ODD_KEYS) : `key${dice.between(0, 15)}`);
const number = (dice) => dice.pick(dice.chance(0.7) ? ["0", "0", "1", "500"] : NUMBERS);

function value(dice) {
  if (dice.chance(0.3)) return bytes(dice.pick(NUMBERS));
  if (dice.chance(0.1)) return bytes("\r\nget key1\r\nEND\r\n");
  return dice.bytes(dice.chance(0.15) ? dice.pick(SIZES) : dice.between(0, 200));
}

function metaFlags(dice) {
  const flags = [
    ..."bcfhklqstuvxI",
    ...[..."CDEFJNRT"].map((letter) => letter + number(dice)),
    `M${dice.pick(["", ..."SERAPID+-s"])}`,
    `O${"o".repeat(dice.pick([0, 1, 8, 31, 32]))}`,
    "Pproxy",
  ];
  const chosen = dice.some(flags, dice.pick([0.05, 0.15, 0.3, 0.9]));
  return dice.chance(0.05) ? [...chosen, dice.pick(["v", "!", "\xff", "z"])] : chosen;
}

/** Gives a line's words, and then its value if it has one. */
function textParts(dice) {
  const body = value(dice);
  const surplus = dice.times(0, dice.chance(0.1) ? 3 : 0, () => number(dice));
  const tail = dice.chance(0.2) ? [...surplus, "noreply"] : surplus;
  const short = (words) => (dice.chance(0.05) ? words.slice(0, dice.between(1, 2)) : words);
  const keys = () => dice.times(0, dice.pick([1, 1, 2, 30]), () => key(dice));
  return dice.pick([
    () => [[dice.pick(["get", "get", "gets"]), key(dice), ...keys()]],
    () => [short([dice.pick(["gat", "gats"]), number(dice), ...keys()])],
    () => {
      const verb = dice.pick(STORES);
      const words = [verb, key(dice), number(dice), number(dice), body.length];
      return [[...words, ...(verb === "cas" ? [number(dice)] : []), ...tail], body];
    },
    () => [short([dice.pick(["incr", "decr", "touch"]), key(dice), number(dice), ...tail])],
    () => [short(["delete", key(dice), ...tail])],
    () => [["ms", key(dice), body.length, ...metaFlags(dice)], body],
    () => [short([dice.pick(["mg", "mg", "md", "ma", "me"]), key(dice), ...metaFlags(dice)])],
    () => [[dice.pick(["version", "mn", "", "GET", "getx", "m", "\xfe\x01", "set"]), ...surplus]],
  ])();
}

export function oddTextRequest(dice) {
  const [words, body] = textParts(dice);
  const isUntidy = dice.chance(0.1);
  const line = isUntidy ? ` ${words.join("  ")} ` : words.join(" ");
  const trailer = body === undefined ? [] : [body, dice.chance(0.03) ? "!!" : "\r\n"];
  return {
    input: bytes(line, dice.chance(0.05) ? "\n" : "\r\n", ...trailer),
    mayBeSilent: words.at(-1) === "noreply" || words.includes("q"),
  };
}

/** Opcodes, by the size of their extras. */
const BINARY_FORMS = [
  [0, ["get", "getq", "getk", "getkq", "delete", "deleteq"]],
  [4, ["touch", "gat", "gatq", "gatk", "gatkq"]],
  [20, ["incr", "incrq", "decr", "decrq"]],
  [8, ["set", "setq", "add", "addq", "replace", "replaceq"], value],
  [0, ["append", "appendq", "prepend", "prependq"], value],
];

export function oddBinaryRequest(dice, opaque) {
  if (dice.chance(0.05)) {
    const fields = { extras: dice.bytes(dice.between(0, 30)), value: value(dice), opaque };
    return { input: packet(dice.between(0x25, 0xff), fields), mayBeSilent: false };
  }
  if (dice.chance(0.05)) {
    return { input: packet(dice.pick([Op.noop, Op.version]), { opaque }), mayBeSilent: false };
  }
  const [extrasBytes, names, makeValue] = dice.pick(BINARY_FORMS);
  const name = dice.pick(names);
  const input = packet(Op[name], {
    key: dice.chance(0.1) ? dice.bytes(dice.between(1, 250)) : key(dice).slice(0, 250),
    extras: dice.pick([dice.bytes(extrasBytes), Buffer.alloc(extrasBytes, dice.pick([0, 0, 255]))]),
    value: makeValue?.(dice),
    cas: dice.chance(0.1) ? dice.bytes(8).readBigUInt64BE() : 0n,
    opaque,
  });
  return { input, mayBeSilent: name.endsWith("q") };
}

/** A few requests with bytes changed, dropped or added, so that not even the framing holds. */
export function damagedRequests(dice, makeRequest) {
  let input = bytes(...dice.times(1, 12, (index) => makeRequest(dice, index).input));
  for (let damage = dice.between(1, 6); damage > 0; damage--) {
    // Most bytes are in values, where damage changes little, so aim near the front.
    const at = dice.between(0, Math.min(input.length, dice.pick([30, 300, Infinity])));
    const added = dice.pick([dice.bytes(dice.between(0, 3)), " ", "\n", "\r\n", "9", "\x80"]);
    input = bytes(input.subarray(0, at), added, input.subarray(at + dice.between(0, 2)));
  }
  return input;
}

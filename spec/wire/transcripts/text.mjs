/** Text commands and their replies. See ../commands.spec.mjs for what each script is given. */

const BADFMT = "CLIENT_ERROR bad command line format\r\n";
const NON_NUMERIC = "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n";
const BAD_DELTA = "CLIENT_ERROR invalid numeric delta argument\r\n";
const BAD_EXPTIME = "CLIENT_ERROR invalid exptime argument\r\n";
const STORED = "STORED\r\n";
const NOT_STORED = "NOT_STORED\r\n";
const END = "END\r\n";

const store = (verb, key, value, { flags = 0, exptime = 0, tail = "" } = {}) =>
  `${verb} ${key} ${flags} ${exptime} ${value.length}${tail}\r\n${value}\r\n`;
const hit = (key, flags, value, tail = "") =>
  `VALUE ${key} ${flags} ${value.length}${tail}\r\n${value}\r\n`;
const holds = (key, flags, value) => [`get ${key}\r\n`, hit(key, flags, value) + END];
const lacks = (key) => [`get ${key}\r\n`, END];
const livesAbout100s = (key) => [`mg ${key} t\r\n`, /^HD t(9\d|10[01])\r\n$/];
const unixTime = (offsetSeconds) => Math.floor(Date.now() / 1000) + offsetSeconds;

// prettier-ignore
export const shared = {
  "get and gets": ({ k, m, v, cas }) => [
    holds(k, 7, v),
    lacks(m),
    [`gets ${k}\r\n`, hit(k, 7, v, ` ${cas}`) + END],
  ],
  "a get of several keeps order and repeats": ({ k, m, n, v, ten }) => [
    [`get ${n} ${m} ${k} ${n}\r\n`, hit(n, 7, ten) + hit(k, 7, v) + hit(n, 7, ten) + END],
  ],
  "set replaces value and flags": ({ k, w }) => [
    [store("set", k, w, { flags: 4294967295 }), STORED],
    holds(k, 4294967295, w),
    [store("set", k, ""), STORED],
    holds(k, 0, ""),
  ],
  "add": ({ k, m, v, w }) => [
    [store("add", k, w), NOT_STORED],
    [store("add", m, w), STORED],
    holds(k, 7, v),
    holds(m, 0, w),
  ],
  "replace": ({ k, m, w }) => [
    [store("replace", k, w), STORED],
    [store("replace", m, w), NOT_STORED],
    holds(k, 0, w),
    lacks(m),
  ],
  "append and prepend keep flags and expiry": ({ k, v, w }) => [
    [store("append", k, "-end", { flags: 1, exptime: -1 }), STORED],
    [store("prepend", k, w, { flags: 2, exptime: -1 }), STORED],
    holds(k, 7, `${w}${v}-end`),
  ],
  "append and prepend need an item": ({ m, w }) => [
    [store("append", m, w), NOT_STORED],
    [store("prepend", m, w), NOT_STORED],
    lacks(m),
  ],
  "a get sees the changes before it and none after": ({ k, v, w }) => [
    holds(k, 7, v),
    [store("append", k, "!"), STORED],
    holds(k, 7, `${v}!`),
    [store("set", k, w), STORED],
    holds(k, 0, w),
    [`delete ${k}\r\n`, "DELETED\r\n"],
    lacks(k),
  ],
  "cas": ({ k, m, w, cas }) => [
    [store("cas", k, w, { tail: " 0" }), "EXISTS\r\n"],
    [store("cas", m, w, { tail: ` ${cas}` }), "NOT_FOUND\r\n"],
    [store("cas", k, w, { tail: ` ${cas}` }), STORED],
    [store("cas", k, "late", { tail: ` ${cas}` }), "EXISTS\r\n"],
    holds(k, 0, w),
  ],
  "append changes the CAS token": ({ k, cas }) => [
    [store("append", k, "!"), STORED],
    [store("cas", k, "late", { tail: ` ${cas}` }), "EXISTS\r\n"],
  ],
  "touch and gats set the expiry and keep the CAS token": ({ k, m, v, cas }) => [
    [`touch ${k} 5000\r\n`, "TOUCHED\r\n"],
    [`touch ${m} 5000\r\n`, "NOT_FOUND\r\n"],
    [`gats 100 ${m} ${k}\r\n`, hit(k, 7, v, ` ${cas}`) + END],
    livesAbout100s(k),
  ],
  "gat into the past gives the value a last time": ({ k, v }) => [
    [`gat -1 ${k}\r\n`, hit(k, 7, v) + END],
    lacks(k),
  ],
  "touch into the past": ({ k, w }) => [
    [`touch ${k} -1\r\n`, "TOUCHED\r\n"],
    [store("append", k, w), NOT_STORED],
    [store("add", k, w), STORED],
  ],
  "a bad expiry": ({ k, v }) => [
    [`touch ${k} soon\r\n`, BAD_EXPTIME],
    [`gat soon ${k}\r\n`, BAD_EXPTIME],
    ["flush_all soon\r\n", BAD_EXPTIME],
    holds(k, 7, v),
  ],
  "an expiry past 30 days is a Unix time": ({ k, w }) => [
    [store("set", k, w, { exptime: 2592000 }), STORED],
    holds(k, 0, w),
    [store("set", k, w, { exptime: 2592001 }), STORED],
    lacks(k),
    [store("set", k, w, { exptime: unixTime(100_000) }), STORED],
    // The time was taken when the script was made, which may be a while ago.
    [`mg ${k} t\r\n`, /^HD t(99\d{3}|10000[01])\r\n$/],
    [store("set", k, w, { exptime: -1 }), STORED],
    lacks(k),
  ],
  "delete": ({ k, n }) => [
    [`delete ${k}\r\n`, "DELETED\r\n"],
    [`delete ${k}\r\n`, "NOT_FOUND\r\n"],
    [`delete ${n} 0\r\n`, "DELETED\r\n"],
    [`get ${k} ${n}\r\n`, END],
  ],
  "incr wraps and decr stops at zero": ({ n }) => [
    [`incr ${n} 18446744073709551605\r\n`, "18446744073709551615\r\n"],
    [`incr ${n} 3\r\n`, "2\r\n"],
    [`decr ${n} 5\r\n`, "0\r\n"],
  ],
  "decr keeps flags and expiry": ({ n }) => [
    [`touch ${n} 100\r\n`, "TOUCHED\r\n"],
    [`decr ${n} 1\r\n`, "9\r\n"],
    [`get ${n}\r\n`, /^VALUE \S+ 7 \d+\r\n9 *\r\nEND\r\n$/],
    livesAbout100s(n),
  ],
  "what incr refuses": ({ k, m, n, v }) => [
    [`incr ${k} 1\r\n`, NON_NUMERIC],
    [`incr ${m} 1\r\n`, "NOT_FOUND\r\n"],
    [`incr ${n} -1\r\n`, BAD_DELTA],
    [`decr ${n} 18446744073709551616\r\n`, BAD_DELTA],
    holds(k, 7, v),
  ],
  "which stored text is a number": ({ m }) =>
    [["", NON_NUMERIC], ["-1", NON_NUMERIC], ["18446744073709551616", NON_NUMERIC],
     ["  41", "42\r\n"], ["41 apples", "42\r\n"]].flatMap(([text, reply]) => [
      [store("set", m, text), STORED],
      [`incr ${m} 1\r\n`, reply],
    ]),
  "noreply silences successes and failures": ({ k, m, n, v, w }) => [
    [store("append", k, w, { tail: " noreply" }), ""],
    [store("add", k, w, { tail: " noreply" }), ""],
    [`incr ${n} 5 noreply\r\nincr ${k} 5 noreply\r\nincr ${n} x noreply\r\n`, ""],
    [`touch ${k} 0 noreply\r\ndelete ${m} noreply\r\ndelete ${m} 0 noreply\r\n`, ""],
    [`get ${k} noreply\r\n`, hit(k, 7, v + w) + END],
    [`incr ${n} 0\r\n`, "15\r\n"],
  ],
  "a bad data chunk keeps the old value": ({ k, v, w }) => [
    [`set ${k} 0 0 ${w.length}\r\n${w}xx`, "CLIENT_ERROR bad data chunk\r\n"],
    holds(k, 7, v),
  ],
  "a value may look like commands": ({ m, w }) => [
    [store("set", m, `END\r\nquit\r\n${w}\r\n`), STORED],
    holds(m, 0, `END\r\nquit\r\n${w}\r\n`),
  ],
  "a bad length swallows nothing": ({ k, v }) => [
    [`set ${k} 0 0 -1\r\n`, BADFMT],
    [`set ${k} 0 0 many\r\n`, BADFMT],
    [`set ${k} 0 0 2147483646\r\n`, BADFMT],
    holds(k, 7, v),
  ],
  "keys of 250 bytes, and of any byte but space and LF": ({ m, w }) =>
    [m.padEnd(250, "k"), `${m}\x01\t\x7f\x80\xff`].flatMap((key) => [
      [store("set", key, w), STORED],
      holds(key, 0, w),
    ]),
  "spaces, and a bare LF": ({ k, v }) => [
    [`  get   ${k}  \r\n`, hit(k, 7, v) + END],
    [`get ${k}\n`, hit(k, 7, v) + END],
  ],
  "unknown commands": ({ k }) => [
    [`GET ${k}\r\n`, "ERROR\r\n"],
    [`get\t${k}\r\n`, "ERROR\r\n"],
    ["frobnicate\r\n", "ERROR\r\n"],
  ],
};

/** Where memcached 1.6.18 differs: it is older than what we follow, or has a defect. */
// prettier-ignore
export const oursAlone = {
  "version": () => [["version\r\n", "VERSION 1.6.45\r\n"]],
  "too few words": ({ k }) =>
    ["", "get", "gat 10", `incr ${k}`, `set ${k} 0 0`].map((line) => [`${line}\r\n`, BADFMT]),
  "a long key spoils its own get and no earlier reply": ({ k, v }) => [
    holds(k, 7, v),
    [`get ${k} ${"k".repeat(251)}\r\n`, BADFMT],
    holds(k, 7, v),
  ],
  "the body of a bad storage line is swallowed": ({ k, v, w }) => [
    [store("set", "k".repeat(251), w), BADFMT],
    [store("set", k, w, { flags: -1 }), BADFMT],
    [store("set", k, w, { flags: 4294967297 }), BADFMT],
    [store("set", k, `delete ${k}`, { exptime: "soon" }), BADFMT],
    holds(k, 7, v),
  ],
  "cas without a token swallows its body too": ({ k, v }) => [
    [store("cas", k, `delete ${k}`, { tail: " " }), BADFMT],
    [store("cas", k, `delete ${k}`), BADFMT],
    holds(k, 7, v),
  ],
  "delete ignores a delay, whatever it says": ({ k, n, m }) => [
    [`delete ${k} 60 noreply\r\n`, ""],
    [`delete ${n} one two\r\n`, "DELETED\r\n"],
    [`delete ${m} 60\r\n`, "NOT_FOUND\r\n"],
    [`get ${k} ${n}\r\n`, END],
  ],
  "a number may have a plus sign": ({ n }) => [[`incr ${n} +1\r\n`, "11\r\n"]],
  "surplus words on a storage line": ({ k, w }) => [
    [store("set", k, w, { tail: " one two" }), STORED],
    holds(k, 0, w),
  ],
};

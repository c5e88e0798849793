import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { hostname } from "node:os";
import t from "tap";
import { Counter } from "../../dist/base/stats.js";
import { bytes, Op, packet, Status } from "../support/binary.mjs";
import { Dice } from "./dice.mjs";
import { damagedRequests, oddBinaryRequest, oddTextRequest } from "./odd-requests.mjs";
import { Recorder } from "./recorder.mjs";

const KiB = 1024;
const BAD_FORMAT = "CLIENT_ERROR bad command line format\r\n";
const credentials = [
  { user: "ann", password: "open sesame" },
  { user: "bo", password: "pässword" },
];

/** The events for some input, which must be the same however it is cut. */
function decode(input, options, dice = new Dice(1)) {
  input = bytes(input);
  const whole = new Recorder(options).feed(input);
  const maxCuts = input.length > 100 * KiB ? [20 * KiB] : [input.length > 3000 ? 40 : 1, 7, 3000];
  for (const maxBytes of maxCuts) {
    const events = new Recorder(options).feed(...dice.cut(input, maxBytes));
    assert.deepEqual(events, whole, `seed ${dice.seed}, pieces of up to ${maxBytes} bytes`);
  }
  return whole;
}

const keysOf = (events) => events.map((event) => event.key ?? event);
const statusOf = (event) => (event === "close" ? event : (event.key ?? event.charCodeAt(7)));

for (const [name, makeRequest] of [
  ["text and meta", oddTextRequest],
  ["binary", oddBinaryRequest],
]) {
  t.test(`${name} input means the same wherever it is cut`, async (t) => {
    let events = 0;
    for (let seed = 0; seed < 300; seed++) {
      const dice = new Dice(seed);
      const framed = bytes(...dice.times(10, 10, (index) => makeRequest(dice, index).input));
      events += decode(framed, {}, dice).length;
      decode(damagedRequests(dice, makeRequest), {}, dice);
    }
    t.ok(events > 2500, `${events} events`);
  });
}

t.test("the one-pass get and set agree with the general route", async (t) => {
  for (const request of [
    "get k\r\n",
    `get ${"k".repeat(250)}\r\n`,
    `get ${"k".repeat(251)}\r\n`,
    "set k 999999999 999999999 1\r\nx\r\n",
    "set k 4294967295 2147483647 1 noreply\r\nx\r\n",
    "set k 0 0 0 noreplyx\r\n\r\n",
    "set k 0 0 999999999\r\n",
    "set k 0 0 1 noreply\r\nxyz",
  ]) {
    t.strictSame(decode(request), decode(` ${request}`), JSON.stringify(request.slice(0, 40)));
  }
});

t.test("a line may reach its limit, and closes the connection past it", async (t) => {
  for (const [start, limitBytes, first] of [
    ["get k", 4096 * KiB, "k"],
    [`${" ".repeat(100)}gats 0 k`, 4096 * KiB, "k"],
    [`${" ".repeat(101)}get k`, 2 * KiB, "k"],
    ["nonsense", 2 * KiB, "ERROR\r\n"],
  ]) {
    const name = JSON.stringify(start.slice(-12));
    t.strictSame(keysOf(decode(`${start.padEnd(limitBytes - 2)}\r\n`)), [first], name);
    t.strictSame(decode(`${start.padEnd(limitBytes - 1)}\r\n`), ["close"], `${name} and a byte`);
    t.strictSame(decode(start.padEnd(limitBytes)), ["close"], `${name} unfinished`);
  }
});

t.test("a line on a key is read up to 16 KiB, but awaited only up to 2 KiB", async (t) => {
  const atOnce = (input) => keysOf(new Recorder().feed(input));
  for (const start of ["delete k", "mg k", "incr k 1"]) {
    t.strictSame(keysOf(decode(`${start.padEnd(2 * KiB - 2)}\r\n`)), ["k"], start);
    t.strictSame(decode(start.padEnd(2 * KiB + 1)), ["close"], `${start} unfinished`);
    t.strictSame(atOnce(`${start.padEnd(16 * KiB - 2)}\r\n`), ["k"]);
    t.strictSame(atOnce(`${start.padEnd(16 * KiB - 1)}\r\n`), ["close"]);
  }
});

t.test("each request is logged once, escaped, and without its value", async (t) => {
  const logged = (input, options) => {
    const lines = [];
    const recorder = new Recorder({ ...options, logRequest: (line) => lines.push(line) });
    recorder.feed(...new Dice(1).cut(bytes(input), 3));
    return lines;
  };
  t.strictSame(logged("set k 0 0 6\r\nsecret\r\nget a b\r\nget \x1b[2J\r\xff\\\r\nstats\n"), [
    "<7 set k 0 0 6",
    "<7 get a b",
    "<7 get \\x1b[2J\\x0d\\xff\\x5c",
    "<7 stats",
  ]);
  t.match(logged(`get${" k".repeat(1000)}\r\n`), [/^<7 get( k){510} {2}\(and 979 more bytes\)$/]);
  t.strictSame(
    logged(bytes(packet(Op.append, { key: "a\nb", value: "secret" }), packet(Op.noop))),
    ["<7 binary 0x0e a\\x0ab", "<7 binary 0x0a"],
  );
  t.strictSame(logged("ann open sesame\r\n", { auth: "text" }), ["<7 (a login)"]);
});

t.test("a get with one bad key runs none of its keys", async (t) => {
  const events = decode(`get a\r\nget b ${"k".repeat(251)} c\r\nget d  e \r\n`);
  t.strictSame(keysOf(events), ["a", BAD_FORMAT, "d", "e"]);
});

t.test("the value of a refused store is never run as commands", async (t) => {
  const longKey = "k".repeat(251);
  for (const line of [
    `set ${longKey} 0 0 9`,
    "set k 4294967296 0 9",
    "add k 0 x 9",
    "cas k 0 0 9 x",
    `ms ${longKey} 9`,
    "ms k 9 MX",
    `ms k 9${" v".repeat(18)}`,
  ]) {
    const events = decode(`${line}\r\nflush_all\r\nget next\r\n`);
    t.match(keysOf(events), [/^CLIENT_ERROR/, "next"], line.slice(-20));
  }
});

t.test("the listener's choice of protocol holds", async (t) => {
  t.strictSame(decode("version\r\n", { choice: "binary" }), ["close"]);
  t.strictSame(decode(bytes(packet(Op.version), "\r\n"), { choice: "ascii" }), ["ERROR\r\n"]);
});

t.test("text login", async (t) => {
  const options = { auth: "text", credentials };
  const login = (token) => bytes(`set x x x ${Buffer.byteLength(token)}\r\n`, Buffer.from(token));
  const attempt = (token) => keysOf(decode(bytes(login(token), "\r\nget key\r\n"), options));
  const refused = (cause) => [`CLIENT_ERROR ${cause}\r\n`, "CLIENT_ERROR unauthenticated\r\n"];
  t.strictSame(attempt("ann open sesame"), ["STORED\r\n", "key"]);
  t.strictSame(attempt("bo pässword"), ["STORED\r\n", "key"]);
  for (const token of ["ann open", "ann open sesame!", "bo open sesame", "annopen sesame", " "]) {
    t.strictSame(attempt(token), refused("authentication failure"), token);
  }
  t.strictSame(attempt("ann"), refused("bad authentication token format"));
  t.match(decode("set x x x 16385\r\n", options), [/auth token too long/]);
  t.match(decode("set x x x 1\r\nabc", options), [/bad command line termination/]);
  t.strictSame(decode("get ".padEnd(2 * KiB), options), ["close"]);

  const recorder = new Recorder(options);
  recorder.feed(login("ann no"), "\r\n", login("ann open sesame"), "\r\n");
  t.equal(recorder.counters[Counter.auth_cmds], 2);
  t.equal(recorder.counters[Counter.auth_errors], 1);
});

t.test("SASL login", async (t) => {
  const get = packet(Op.get, { key: "key" });
  const auth = (value, key = "PLAIN", op = Op.saslAuth) => packet(op, { key, value });
  const run = (...packets) =>
    decode(bytes(...packets), { auth: "sasl", credentials }).map(statusOf);
  const good = "\0ann\0open sesame";
  const shutOut = [Status.authFailure, Status.authFailure, "close"];
  t.strictSame(run(auth(good), get), [Status.ok, "key"]);
  t.strictSame(run(auth("\0ann\0no"), auth(`ann${good}`), get), [0x20, Status.ok, "key"]);
  for (const message of ["", "\0", "\0\0", "ann\0open sesame", `${good}\0`]) {
    t.strictSame(run(auth(message), get), shutOut, JSON.stringify(message));
  }
  t.strictSame(run(auth(good, "OTHER"), get), shutOut);
  t.strictSame(run(auth(good, "PLAIN", Op.saslStep), get), shutOut);
  t.strictSame(run(auth(good), auth("\0ann\0no"), get), [Status.ok, ...shutOut]);
  t.strictSame(run(auth("x".repeat(16 * KiB + 1))), [Status.invalid, "close"]);
});

t.test("a SASL user of this host may leave its name out", async (t) => {
  const users = [`shop@${hostname()}`, "bank@elsewhere.example"];
  const credentials = users.map((user) => ({ user, password: "pw" }));
  const admits = (user) => {
    const login = packet(Op.saslAuth, { key: "PLAIN", value: `\0${user}\0pw` });
    return statusOf(decode(login, { auth: "sasl", credentials })[0]) === Status.ok;
  };
  t.strictSame(["shop", "bank", "shop@", ...users].filter(admits), ["shop", ...users]);
  const text = decode("set x x x 7\r\nshop pw\r\n", {
    auth: "text",
    credentials: [...credentials],
  });
  t.match(text, [/authentication failure/], "-Y knows no realms");
});

t.test("CRAM-MD5 login", async (t) => {
  const key = "CRAM-MD5";
  const sign = (user, password, challenge) =>
    `${user} ${createHmac("md5", password).update(challenge).digest("hex")}`;
  let recorder;
  const begin = () => {
    recorder = new Recorder({ auth: "sasl", credentials });
    return recorder.feed(packet(Op.saslAuth, { key })).at(-1).slice(24);
  };
  const step = (value) => statusOf(recorder.feed(packet(Op.saslStep, { key, value })).at(-1));

  const answer = sign("bo", "pässword", begin());
  t.equal(step(answer), Status.ok);
  t.equal(recorder.feed(packet(Op.get, { key: "key" })).at(-1).key, "key");
  t.equal(step(answer), Status.authFailure, "a challenge serves once");
  begin();
  t.equal(step(answer), Status.authFailure, "and on one connection");
  for (const [user, password] of [
    ["bo", "open sesame"],
    ["nobody", ""],
  ]) {
    t.equal(step(sign(user, password, begin())), Status.authFailure, user);
  }
  begin();
  t.equal(step(""), Status.authFailure);
  begin();
  const events = recorder.feed(packet(Op.get, { key: "key" })).map(statusOf);
  t.strictSame(events, [Status.authContinue, Status.authFailure, "close"], "no answer, no entry");
});

t.test("nothing reaches a shard or the server before a login", async (t) => {
  let replies = 0;
  for (let seed = 0; seed < 400; seed++) {
    const dice = new Dice(seed);
    const input = damagedRequests(dice, dice.pick([oddTextRequest, oddBinaryRequest]));
    const choice = dice.pick(["auto", "ascii", "binary"]);
    const auth = dice.pick(["text", "sasl"]);
    const events = new Recorder({ choice, auth, credentials }).feed(
      "stats\r\n".repeat(seed % 2),
      input,
    );
    assert.deepEqual(
      events.filter((event) => typeof event !== "string"),
      [],
      `seed ${seed}`,
    );
    replies += events.length;
  }
  t.ok(replies > 400);
});

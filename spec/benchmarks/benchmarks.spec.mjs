import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { createServer } from "node:net";
import { join } from "node:path";
import { createServer as createTlsServer } from "node:tls";
import t from "tap";
import { issue } from "../io/certificates.mjs";

const require = createRequire(import.meta.url);
const project = join(import.meta.dirname, "../../benchmarks");
execFileSync(process.execPath, [require.resolve("typescript/bin/tsc"), "-p", project], {
  stdio: "inherit",
});
const { buildGenerator, startLoad } = require("../../benchmarks/build/harness/generator.js");
const { machineTime } = require("../../benchmarks/build/harness/proc.js");
const { comparisonsOf, spreadOf } = require("../../benchmarks/build/report/ratio.js");
const { publishResults } = require("../../benchmarks/build/report/save.js");
const { Sheet } = require("../../benchmarks/build/report/sheet.js");
const { takeTurns } = require("../../benchmarks/build/scenarios/turns.js");
buildGenerator();

/** A cache whose behaviour a test can spoil, one method at a time. */
class Cache {
  items = new Map();

  set(key, flags, value) {
    this.items.set(key, { flags, value });
    return "STORED";
  }

  append(key, _flags, value) {
    if (!this.items.has(key)) return "NOT_STORED";
    this.items.get(key).value += value;
    return "STORED";
  }

  delete(key) {
    return this.items.delete(key) ? "DELETED" : "NOT_FOUND";
  }

  get(key) {
    return this.items.get(key);
  }
}

/** The reply to the first command of `input` and that command's length, once it is whole. */
function answer(cache, input) {
  const start = input.indexOf("\r\n") + 2;
  if (start < 2) return undefined;
  const [verb, ...words] = input.slice(0, start - 2).split(" ");
  if (verb === "delete") return [cache.delete(words[0]), start];
  if (verb === "get") {
    const hits = words.map((key) => [key, cache.get(key)]).filter(([, item]) => item);
    const block = ([key, { flags, value }]) =>
      `VALUE ${key} ${flags} ${value.length}\r\n${value}\r\n`;
    return [`${hits.map(block).join("")}END`, start];
  }
  const end = start + Number(words[3]);
  if (input.length < end + 2) return undefined;
  return [cache[verb](words[0], words[1], input.slice(start, end)), end + 2];
}

/** Serves `cache` on loopback, over TLS if there are `credentials`. */
async function listen(t, cache, credentials) {
  const create = credentials ? createTlsServer : createServer;
  const server = create({ noDelay: true, ...credentials }, (socket) => {
    let input = "";
    // The generator hangs up as soon as it sees a wrong reply.
    socket.on("error", () => socket.destroy());
    socket.setEncoding("latin1").on("data", (text) => {
      input += text;
      for (let next; (next = answer(cache, input)); input = input.slice(next[1])) {
        socket.write(`${next[0]}\r\n`, "latin1");
      }
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => server.close());
  return server;
}

/** Returns a function that runs the generator against `cache`. */
async function serve(t, cache) {
  return runnerOf(await listen(t, cache));
}

function runnerOf(server) {
  const { port } = server.address();
  return (load) => startLoad({ port }, { connections: 2, depth: 4, ...load }).finished;
}

function spoil(t, method, replacement) {
  return serve(t, Object.assign(new Cache(), { [method]: replacement }));
}

const pass = { keys: 50, valueBytes: 4000, pattern: "sequential" };
const KEY = "bench:00000000000037";

function mixedLoad(t) {
  const mix = { setPercent: 30, appendPercent: 10, deletePercent: 10 };
  const sizes = { valueBytes: 8, maxValueBytes: 200_000 };
  const ledger = join(t.testdir(), "ledger");
  return { ...mix, ...sizes, ledger, keys: 50, pattern: "zipf", requests: 2000 };
}

t.test("the generator counts hits and misses", async (t) => {
  const cache = new Cache();
  const run = await serve(t, cache);
  t.has(await run({ ...pass, setPercent: 100 }), { stored: 50, storedBytes: 200_000 });
  cache.delete(KEY);
  t.has(await run(pass), { hits: 49, misses: 1 });
  t.has(await run({ ...pass, multiget: true }), { hits: 49, misses: 1 });
});

t.test("it finds one wrong bit, wherever it is", async (t) => {
  const cache = new Cache();
  const run = await serve(t, cache);
  await run({ ...pass, setPercent: 100 });
  const original = cache.get(KEY).value;
  for (const offset of [0, 7, 8, 2000, 3999]) {
    const bytes = Buffer.from(original, "latin1");
    bytes[offset] ^= 1;
    cache.get(KEY).value = bytes.toString("latin1");
    await t.rejects(run(pass), { message: `${KEY}: byte ${offset} of the value differs` });
  }
  cache.get(KEY).value = original.slice(1);
  await t.rejects(run(pass), /in place of version 0 of 4000 bytes/, "a short value");
  cache.get(KEY).value = cache.get("bench:00000000000036").value;
  await t.rejects(run(pass), /of the value differs/, "another key's value");
});

t.test("it follows a correct server through mixed runs", async (t) => {
  const run = await serve(t, new Cache());
  const load = mixedLoad(t);
  t.ok((await run(load)).hits > 0);
  t.ok((await run({ ...load, seed: 2, multiget: true })).hits > 0);
});

t.test("it finds a lost overwrite", async (t) => {
  const run = await spoil(t, "set", function (key, flags, value) {
    this.items.set(key, { flags, value: this.items.get(key)?.value ?? value });
    return "STORED";
  });
  const load = { ...pass, ledger: join(t.testdir(), "ledger") };
  await run({ ...load, setPercent: 100 });
  await run({ ...load, setPercent: 100 });
  await t.rejects(run(load), /of the value differs/);
});

t.test("it finds a lost append", async (t) => {
  const run = await spoil(t, "append", () => "NOT_STORED");
  await t.rejects(run(mixedLoad(t)), /in place of version/);
});

t.test("it finds a lost delete", async (t) => {
  const run = await spoil(t, "delete", () => "NOT_FOUND");
  await t.rejects(run(mixedLoad(t)), /found, though deleted/);
});

t.test("it finds an item that outlives its expiry", async (t) => {
  const run = await serve(t, new Cache());
  const load = { ...pass, ledger: join(t.testdir(), "ledger") };
  await run({ ...load, expiringPercent: 100 });
  await t.rejects(run({ ...load, requests: 6000, rate: 200 }), /found after it expired/);
});

t.test("it can reconnect for each batch, with TLS too", async (t) => {
  for (const credentials of [undefined, issue(t.testdir(), "server")]) {
    const cache = new Cache();
    const server = await listen(t, cache, credentials);
    let connections = 0;
    server.on("connection", () => connections++);
    const load = { ...pass, valueBytes: 40_000, tls: credentials !== undefined, depth: 5 };
    const run = runnerOf(server);
    t.has(await run({ ...load, setPercent: 100 }), { stored: 50 });
    t.has(await run({ ...load, reconnect: true }), { hits: 50 });
    t.equal(connections, 2 + 10);
    cache.get(KEY).value = cache.get("bench:00000000000036").value;
    await t.rejects(run({ ...load, reconnect: true }), /of the value differs/);
  }
});

t.test(
  "servers take turns, alone and in changing order, after a turn that is not counted",
  async (t) => {
    const { port } = (await listen(t, new Cache())).address();
    const awake = new Set();
    const servers = ["a", "b"].map((name) => ({
      name,
      address: { port },
      pause: () => awake.delete(name),
      resume: () => awake.add(name),
    }));
    for (const server of servers) server.resume();
    const turns = [];
    const trial = {
      load: { ...pass, connections: 1, requests: 1 },
      gauges: [{ figure: { label: "Turn" }, read: () => turns.length }],
      beforeTurn: () => turns.push([...awake].join()),
    };
    const sheet = new Sheet("", "", servers);
    await takeTurns(sheet, servers, [trial], { rounds: 2, seconds: 1 });
    t.same(turns, ["a", "b", "b", "a", "a", "b"]);
    t.same(sheet.rows[0].samples, { a: [4, 5], b: [3, 6] });
    t.equal(awake.size, 2);
  },
);

/** Each figure is `[label, better, our samples, the peer's samples]`. */
function sheetOf(title, ...figures) {
  const sheet = new Sheet(title, "", [{ name: "ours" }, { name: "peer" }]);
  for (const [label, better, ...samples] of figures) {
    for (const [index, column] of sheet.columns.entries()) {
      for (const value of samples[index]) sheet.record(column, { label, better }, value);
    }
  }
  return sheet;
}

t.test("a spread is the sign test's 95% interval for the median", async (t) => {
  const upTo = (count) => Array.from({ length: count }, (_, index) => count - index);
  t.same(spreadOf(upTo(1)), { middle: 1, low: 1, high: 1 });
  t.same(spreadOf(upTo(8)), { middle: 4.5, low: 1, high: 8 });
  t.same(spreadOf(upTo(9)), { middle: 5, low: 2, high: 8 });
  t.same(spreadOf(upTo(25)), { middle: 13, low: 8, high: 18 });
});

t.test("ratios are taken round by round, and a loss needs its whole spread", async (t) => {
  const sheet = sheetOf(
    "",
    ["drifting", "higher", [200, 20, 80], [100, 10, 40]],
    ["unsure", "higher", [5, 5, 11], [10, 10, 10]],
    ["slower", "lower", [12, 13, 14], [10, 10, 10]],
    ["writes where the peer does not", "lower", [1], [0]],
    ["neither writes", "lower", [0], [0]],
  );
  const comparisons = comparisonsOf(sheet);
  t.same(comparisons[0].ratio, { middle: 2, low: 2, high: 2 });
  t.same(
    comparisons.map(({ isLoss }) => isLoss),
    [false, false, true, true, false],
  );
});

t.test("the machine's time is split into busy, stolen and the rest", async (t) => {
  const stat = "cpu  1 2 4 8 16 32 64 128 256 512\ncpu0 1 1 1 1 1 1 1 1 1 1\n";
  t.same(machineTime(stat), { total: 255, busy: 103, stolen: 128 });
});

t.test("publishing replaces one scenario's figures and keeps all else", async (t) => {
  const text = "Before\n\n<!-- results:start -->\nold\n<!-- results:end -->\n\nAfter\n";
  const root = t.testdir({ "README.md": text, docs: { "benchmarks.md": text } });
  const result = (title, rate) => {
    const sheets = [sheetOf(title, ["a<b", "higher", [rate, 3 * rate], [4000, 4000]])];
    return { conditions: "today", stolenPercent: 0, sheets };
  };
  await publishResults(root, { b: result("B", 500), a: result("A", 1111) }, ["a", "b"]);
  await publishResults(root, { a: result("A", 3333) }, ["a", "b"]);
  const read = (path) => readFileSync(join(root, path), "utf8");
  const page = read("docs/benchmarks.md");
  t.match(page, /^Before\n.*### A.* 6,666 .* 1\.67 \(0\.83–2\.50\) .*### B.*\nAfter\n$/s);
  t.notMatch(page, /old|2,222/);
  t.match(read("README.md"), /\| B .* \*\*0\.25 \(0\.13–0\.38\)\*\* .*It loses 1 of all 2 /s);
  t.match(read("docs/benchmarks/ratios.svg"), /a&#60;b/);
});

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { createServer } from "node:net";
import { join } from "node:path";
import t from "tap";

const require = createRequire(import.meta.url);
const project = join(import.meta.dirname, "../../benchmarks");
execFileSync(process.execPath, [require.resolve("typescript/bin/tsc"), "-p", project], {
  stdio: "inherit",
});
const { buildGenerator, startLoad } = require("../../benchmarks/build/harness/generator.js");
const { medianOf } = require("../../benchmarks/build/harness/measure.js");
const { stolenSeconds } = require("../../benchmarks/build/harness/proc.js");
const { publishResults } = require("../../benchmarks/build/report/save.js");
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

/** Serves `cache` on loopback, and returns a function that runs the generator against it. */
async function serve(t, cache) {
  const server = createServer({ noDelay: true }, (socket) => {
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
  const address = { host: "127.0.0.1", port: server.address().port };
  return (load) => startLoad(address, { connections: 2, depth: 4, ...load }).finished;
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

t.test("runs are ranked by throughput, and paced ones by latency", async (t) => {
  const runs = [
    { perSecond: 10_001, p99Us: 900 },
    { perSecond: 10_000, p99Us: 140_000 },
    { perSecond: 9_999, p99Us: 700 },
  ];
  t.equal(medianOf(runs, pass), runs[1]);
  t.equal(medianOf(runs, { ...pass, rate: 10_000 }), runs[0]);
});

t.test("stolen time is that of the core asked for", async (t) => {
  const stat = [
    "cpu  3 3 3 3 3 3 3 1000 3 3",
    "cpu10 1 1 1 1 1 1 1 750 1 1",
    "cpu1 2 2 2 2 2 2 2 250 2 2",
  ].join("\n");
  t.equal(stolenSeconds(1, stat), 2.5);
  t.throws(() => stolenSeconds(2, stat), { message: "/proc/stat has no core 2" });
});

t.test("publishing replaces one workload's figures and keeps all else", async (t) => {
  const text = "Before\n<!-- results:start -->\nold\n<!-- results:end -->\nAfter\n";
  const folder = t.testdir({ "page.md": text });
  const page = join(folder, "page.md");
  const result = (id, rate) => {
    const columns = { rate: { heading: "Rate", chart: "higher is better" } };
    const rows = [{ name: "a<b", isOurs: true, figures: { rate } }];
    return { conditions: "today", tables: [{ id, title: id, setup: "", columns, rows }] };
  };
  publishResults(page, { b: result("b", 2222), a: result("a", 1111) }, ["a", "b"]);
  publishResults(page, { a: result("a", 3333) }, ["a", "b"]);
  const published = readFileSync(page, "utf8");
  t.match(published, /^Before\n.*\(page\/a\.svg\).*3,333.*2,222.*\nAfter\n$/s);
  t.notMatch(published, /old|1,111/);
  t.match(readFileSync(join(folder, "page/a.svg"), "utf8"), /a&#60;b.*3,333/s);
});

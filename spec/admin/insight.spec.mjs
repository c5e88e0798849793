import t from "tap";
import { Op, packet } from "../support/binary.mjs";
import { startServer, until, valueOf } from "../support/server.mjs";

const server = await startServer(t, {
  threads: 4,
  memoryMiB: 8,
  flash: "32m",
  args: ["--metrics-port", "-1", "--tiered-cold-keys"],
});
const client = await server.connect();
const [, metricsPort] = await server.untilLogged(/Metrics: port (\d+)/);
const scrape = async () => (await fetch(`http://127.0.0.1:${metricsPort}/metrics`)).text();

/** A key that would forge a line, a word, an escape and a terminal's command. */
const ODD_KEY = "(x)\r\nEND %\x1b\xff:1";
const ODD_BASE64 = Buffer.from(ODD_KEY, "latin1").toString("base64");
const ODD_SHOWN = "(x)%0D%0AEND%20%25%1B%FF:1";

const numbers = (count) => Array.from({ length: count }, (_, at) => at);
const sets = (keys, bytes) =>
  keys.map((key) => `set ${key} 0 0 ${bytes} noreply\r\n${"v".repeat(bytes)}\r\n`).join("");

t.test("an empty server has nothing to show, and says so", async (t) => {
  for (const group of ["hotkeys", "bigkeys", "prefixes", "sizes", "latency"]) {
    t.same(await client.stats(group), {}, group);
  }
  t.has(await client.stats("curve"), { status: "too_few_reads", miss_ratio_at_200: undefined });
  t.notMatch(await scrape(), /predicted/);
});

t.test("a wrong number of rows is refused, with the right ones", async (t) => {
  for (const [group, rows] of [
    ["hotkeys", "0"],
    ["bigkeys", "201"],
    ["prefixes", "user"],
    ["hotkeys", "1 2"],
  ]) {
    t.equal(
      await client.command(`stats ${group} ${rows}`),
      `CLIENT_ERROR usage: stats ${group} [ROWS], with 1 to 200 rows`,
    );
  }
});

t.test("sizes, big keys and prefixes see the connection's earlier commands", async (t) => {
  client.send(sets(["user:1", "user:2", "user:3"], 10), sets(["page:1"], 40_000), sets(["x"], 500));
  client.send(`ms ${ODD_BASE64} 2000 b q\r\n${"v".repeat(2000)}\r\n`);
  t.equal(
    await client.exchange("stats sizes\r\n"),
    "STAT 96 3\r\nSTAT 576 1\r\nSTAT 2080 1\r\nSTAT 40192 1\r\nEND\r\n",
  );
  t.has(await client.stats("bigkeys 3"), {
    "1:key": "page:1",
    "1:bytes": 40_000,
    "1:tier": "ram",
    "2:key": ODD_SHOWN,
    "3:key": "x",
    "4:key": undefined,
  });
  await client.exchange("get user:1 user:2 user:3 user:4\r\n");
  t.has(await client.stats("prefixes"), {
    "1:prefix": "page:",
    "1:hit_ratio": undefined,
    "2:prefix": "%28x)%0D%0AEND%20%25%1B%FF:",
    "3:prefix": "(none)",
    "4:prefix": "user:",
    "4:items": 3,
    "4:bytes": 48,
    "4:hit_ratio": 0.75,
  });
  await until(async () => (await client.stats("items"))["items:1:age"] > 0, "the items to age");
});

t.test("a key with 1% of the gets is the hottest, from whichever thread", async (t) => {
  const clients = await Promise.all(numbers(4).map(() => server.connect()));
  let otherCount = 0;
  const hottest = await until(async () => {
    const others = numbers(990).map(() => `mg other:${otherCount++} q\r\n`);
    const gets = others.join("") + `mg ${ODD_BASE64} b\r\n`.repeat(10);
    await Promise.all(clients.map((each) => each.exchange(gets)));
    const stats = await client.stats("hotkeys 1");
    return stats["1:key"] === ODD_SHOWN && stats["1:share"] < 0.03 && stats;
  }, "the key to show");
  t.ok(hottest["1:gets_per_second"] > 0);
  t.notMatch(await scrape(), /other:|user:/, "no key is in the metrics");
});

t.test("with flash, the curve has misses by capacity and hits by RAM", async (t) => {
  const keys = numbers(5000).map((at) => `k${at}`);
  await client.exchange("flush_all\r\n", sets(keys, 3000), "stats reset\r\n");
  const curve = await until(async () => {
    await client.exchange(keys.map((key) => `mg ${key} v q\r\n`).join(""));
    const stats = await client.stats("curve");
    return stats.status === "ok" && stats.ram_status === "ok" && stats;
  }, "a prediction");
  t.has(curve, { capacity: "flash", miss_ratio_at_100: 0, miss_ratio_at_400: 0 });
  t.ok(curve.miss_ratio_at_25 > 0.4, "a quarter of the flash is too little");
  t.ok(curve.ram_hit_ratio_at_400 > curve.ram_hit_ratio_at_100 + 0.3, JSON.stringify(curve));
  const metrics = await scrape();
  t.match(metrics, /^dashcached_predicted_miss_ratio{capacity_percent="400"} 0$/m);
  t.match(metrics, /^dashcached_predicted_ram_hit_ratio{ram_percent="25"} /m);
});

t.test("latency, by command and by tier, since the last reset", async (t) => {
  const latency = await client.stats("latency");
  t.ok(latency["get:flash:count"] > 0 && latency["get:ram:count"] > 0);
  t.ok(latency["get:flash:p50_us"] <= latency["get:flash:max_us"]);
  t.equal(latency["set:ram:count"], undefined);
  // Only once the load has been forgotten is every request timed.
  const timed = await until(async () => {
    await client.exchange("stats reset\r\ndelete absent\r\nincr absent 1\r\ntouch absent 0\r\n");
    const stats = await client.stats("latency");
    return ["delete", "incr", "touch"].every((verb) => stats[`${verb}:ram:count`] === 1) && stats;
  }, "each to be timed");
  t.equal(timed[`incr:ram:to_${timed["incr:ram:max_us"]}_us`], 1);
  t.match(
    await scrape(),
    /^dashcached_request_duration_seconds_bucket{command="get",tier="flash",le="\+Inf"} [1-9]/m,
  );
});

t.test("the binary protocol has them too", async (t) => {
  await client.set("largest", valueOf("largest", 1, 9000));
  const binary = await server.connect();
  binary.send(packet(Op.stat, { key: "bigkeys 1" }));
  const { key, value } = await binary.binaryReply();
  t.same([key, String(value)], ["1:key", "largest"]);
});

t.test("the curve hears of each sampled get, whichever thread answers it", async (t) => {
  // So small a cache samples a quarter of its keys.
  const client = await (await startServer(t, { threads: 3, memoryMiB: 4 })).connect();
  const keys = numbers(1000).map((at) => `s${at}`);
  await client.exchange(sets(keys.slice(0, 500), 2000));
  const gets = keys.map((key) => `mg ${key} s q\r\n`).join("");
  // An `me` has its shard take in all that it has been told.
  const looks = keys
    .slice(0, 100)
    .map((key) => `me ${key}\r\n`)
    .join("");
  const countWith = async (detail) => {
    await client.exchange(`stats detail ${detail}\r\nstats reset\r\n`, gets, gets, looks);
    const { direct_gets: direct } = await client.stats();
    return { direct, sampled: (await client.stats("curve")).sampled_reads };
  };
  await countWith("on");
  const [byOwners, byAny] = [await countWith("on"), await countWith("off")];
  t.ok(byOwners.direct === 0 && byAny.direct > keys.length / 2, `${byAny.direct} were direct`);
  t.ok(byOwners.sampled > 100, `${byOwners.sampled} were sampled`);
  t.equal(byAny.sampled, byOwners.sampled);
});

t.test("sizes and prefixes count the items whose keys have left RAM", async (t) => {
  const keys = numbers(140_000).map((at) => `${"c".repeat(19)}:${100_000 + at}`);
  await client.exchange("flush_all\r\n", sets(keys, 66));
  const { curr_items, tiered_cold_keys } = await server.settled();
  t.ok(tiered_cold_keys > 0);
  t.same(await client.stats("sizes"), { 160: curr_items });
  const prefixes = await client.stats("prefixes");
  const rank = Object.keys(prefixes).find((name) => prefixes[name] === "(cold)")[0];
  t.has(prefixes, {
    [`${rank}:items`]: tiered_cold_keys,
    [`${rank}:bytes`]: 92 * tiered_cold_keys,
  });
});

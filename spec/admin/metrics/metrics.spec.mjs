import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import t from "tap";
import { Gauge, Stats } from "../../../dist/base/stats.js";
import { CommandCounts } from "../../../dist/admin/metrics/command-counts.js";
import { expose, gauge } from "../../../dist/admin/metrics/exposition.js";
import { Health } from "../../../dist/admin/metrics/health.js";
import { needs, spawnServer, startServer, until, valueOf } from "../../support/server.mjs";

const server = await startServer(t, {
  threads: 2,
  flash: "64m",
  flashOnly: true,
  args: ["--metrics-port", "-1", "--snapshot-file", "snapshot"],
});
const [, port] = await server.untilLogged(/Metrics: port (\d+) of 127.0.0.1/);
const request = (path, options) => fetch(`http://127.0.0.1:${port}${path}`, options);
const scrapeText = async () => (await request("/metrics")).text();

async function scrape() {
  const samples = (await scrapeText()).matchAll(/^([^#\s]+) (\S+)$/gm);
  return Object.fromEntries([...samples].map(([, name, value]) => [name, Number(value)]));
}

t.test("metrics follow the traffic, and outlast stats reset", async (t) => {
  const client = await server.connect();
  await client.set("key", valueOf("key", 1, 4000));
  await server.settled();
  await client.get("key");
  await client.exchange("get absent\r\ncas absent 0 0 1 1\r\nx\r\nstats reset\r\n");
  const metrics = await scrape();
  t.has(metrics, {
    memcached_up: 1,
    memcached_current_items: 1,
    'memcached_commands_total{command="get",status="hit"}': 1,
    'memcached_commands_total{command="get",status="miss"}': 1,
    'memcached_commands_total{command="set",status="hit"}': 1,
    'memcached_commands_total{command="cas",status="miss"}': 1,
    memcached_extstore_objects_used: 1,
    'dashcached_items_lost_total{cause="flash_full"}': 0,
    dashcached_tiered_fetches_total: 1,
    dashcached_tiered_read_duration_seconds_count: 1,
    'dashcached_tiered_read_duration_seconds_bucket{le="+Inf"}': 1,
  });
  const seconds = metrics.dashcached_tiered_read_duration_seconds_sum;
  for (const [name, count] of Object.entries(metrics)) {
    const bound = Number(/{le="([\d.]+)"/.exec(name)?.[1]);
    // The sum is rounded to whole microseconds, so it cannot judge a bound that it equals.
    if (bound && bound !== seconds) t.equal(count, Number(seconds < bound), name);
  }
});

t.test("the count of sets does not fall when a cas finds no memory", async (t) => {
  const commands = new CommandCounts();
  const setsAt = (cmd_set, cas_hits) =>
    commands
      .samples({ cmd_set, cas_hits, cas_misses: 0, cas_badval: 0 })
      .find(({ labels }) => labels.command === "set").value;
  t.same([setsAt(10, 2), setsAt(10, 3), setsAt(15, 3)], [8, 8, 12]);
});

t.test("promtool faults only a name that is the exporter's", async (t) => {
  if (!needs(t, "promtool")) return;
  const { stderr } = spawnSync("promtool", ["check", "metrics"], { input: await scrapeText() });
  t.equal(
    String(stderr).trim(),
    'memcached_uptime_seconds counter metrics should have "_total" suffix',
  );
});

t.test("the manual names each of our own metrics", async (t) => {
  const manual = readFileSync(new URL("../../../docs/monitoring.md", import.meta.url), "utf8");
  const names = [...(await scrapeText()).matchAll(/^# TYPE dashcached_(\S+)/gm)];
  t.ok(names.length > 30);
  t.same(
    names.map(([, name]) => name).filter((name) => !manual.includes(`\`${name}\``)),
    [],
  );
});

t.test("other requests", async (t) => {
  const health = await request("/health?probe=1");
  t.same([health.status, await health.text()], [200, "ok\n"]);
  t.equal((await request("/")).status, 404);
  t.equal((await request("/metrics", { method: "POST" })).status, 405);
});

t.test("a busy port is one line", async (t) => {
  const second = spawnServer(t, { args: ["--metrics-port", port] });
  t.equal((await second.exited).code, 71);
  t.match(second.log, /^.*Cannot serve metrics on 127.0.0.1:\d+: the port is in use.*\n$/);
});

t.test("health fails while a shard is stuck, and asks it only once", async (t) => {
  const pings = [];
  const stuck = { listRegions: () => new Promise((resolve) => pings.push(resolve)) };
  const health = new Health({
    workers: [stuck],
    stats: [new Stats()],
    connections: {},
    nowMs: Date.now,
  });
  t.has(await health.check(), { isServing: false });
  t.has(await health.check(), { isServing: false });
  t.equal(pings.length, 1);
  stuck.listRegions = async () => {};
  pings[0]();
  await until(async () => (await health.check()).isServing, "health to return");
});

t.test("health is degraded while writers are held, or a file is down", async (t) => {
  const stats = [new Stats(), new Stats()];
  const health = new Health({ workers: [], stats, connections: {}, nowMs: Date.now });
  stats[1].gauges[Gauge.tiered_shards_behind] = 1;
  const holding = "shards holding writers for the disk: 1";
  t.same(await health.check(), { isServing: true, text: `degraded: ${holding}` });
  stats[0].gauges[Gauge.tiered_files_down] = 2;
  const both = `degraded: flash files down: 2; ${holding}`;
  await until(async () => (await health.check()).text === both, "both troubles");
});

t.test("a label's text stays text", async (t) => {
  const text = expose([gauge("name", "Help.", [{ value: 1, labels: { label: 'a"\\\nb' } }])]);
  t.equal(text.split("\n")[2], String.raw`name{label="a\"\\\nb"} 1`);
});

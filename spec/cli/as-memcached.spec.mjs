/** One server as a chart would start it: as memcached, with flash, in a pod that is too small. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { StatsClient } from "../../dist/cli/top/stats-client.js";
import { overheadBytes } from "../../dist/server/process/footprint.js";
import { MiB, needs, scratch, startServer, until, valueOf } from "../support/server.mjs";

const LIMIT_BYTES = overheadBytes({ threads: 1 }) + 32 * MiB;
const dir = scratch(t);
const server = await startServer(t, {
  dir,
  threads: null,
  memoryMiB: 256,
  args: [
    "--as-memcached",
    `--process-memory ${LIMIT_BYTES / MiB}m`,
    `-o ext_path=${join(dir, "fast disk")}:128m`,
    ...["-vv", "--log-format json"],
    ...["-U", "11211", ">>", "/var/log/cache.log", "2>&1"],
  ],
});
const client = await server.connect();
await client.set("key", valueOf("key", 1, 4000));

t.test("it says what it does, and has the name", async (t) => {
  await server.untilLogged(/Acting as memcached/);
  t.match(server.log, /To fit --process-memory .*-m 32 MiB, not 256 MiB/);
  t.match(server.log, /Warning: ignoring words .*\n.*Warning: ignoring -U 11211/);
  t.equal(readFileSync(`/proc/${server.pid}/comm`, "utf8"), "memcached\n");
  t.match(readFileSync(`/proc/${server.pid}/cmdline`, "utf8"), /^memcached .*-m 256 /);
});

t.test("stats has Memcached's names, and stats dashcached the rest", async (t) => {
  const reply = await client.exchange("stats\r\n");
  t.same(reply.match(/\S*evictions\S*/g), ["extstore_page_evictions", "evictions"]);
  t.notMatch(reply, /tiered_|dashcached|snapshot/);
  const own = await client.stats("dashcached");
  t.has(own, { evictions_ram_full: 0, tiered_limit_bytes: 128 * MiB });
  t.notOk("evictions" in own);

  const top = new StatsClient({ host: "127.0.0.1", port: server.port });
  const both = await top.read();
  top.close();
  t.same([both.get("curr_items"), both.get("evictions_ram_full")], ["1", "0"], "top reads both");
});

t.test("the log is JSON, and has the requests until the verbosity falls", async (t) => {
  await client.exchange('get "a\x1b\r\nverbosity 1\r\nget unseen\r\nverbosity 2\r\nget last\r\n');
  await server.untilLogged(/get last.*\n/);
  t.equal(await client.command("verbosity 0"), "OK");
  const lines = server.log.match(/.*\n/g).map((line) => JSON.parse(line));
  t.ok(lines.every(({ time }) => Date.parse(time) > 0));
  const levelOf = (pattern) => lines.find(({ message }) => pattern.test(message))?.level;
  const patterns = [/is listening/, /^To fit/, /^<\d+ get "a\\x1b$/, /unseen/];
  t.same(patterns.map(levelOf), ["info", "warning", "debug", undefined]);
});

t.test("every setting is one word", async (t) => {
  const lines = (await client.exchange("stats settings\r\n")).split("\r\n").slice(0, -2);
  t.same(
    lines.filter((line) => line.split(" ").length !== 3),
    [],
  );
  t.ok(lines.includes(`STAT tiered_prefix ${dir}/fast%20disk`));
});

t.test("collectd gets its series", async (t) => {
  if (!needs(t, ["test", "-x", "/usr/sbin/collectd"], "collectd-core")) return;
  const config = join(dir, "collectd.conf");
  const instance = `<Instance "x">\nHost "127.0.0.1"\nPort "${server.port}"\n</Instance>`;
  writeFileSync(
    config,
    `Hostname "h"\nBaseDir "${dir}"\nInterval 0.1\nLoadPlugin memcached\nLoadPlugin csv\n` +
      `<Plugin csv>\nDataDir "stderr"\n</Plugin>\n<Plugin memcached>\n${instance}\n</Plugin>\n`,
  );
  const collectd = spawn("/usr/sbin/collectd", ["-f", "-C", config]);
  t.teardown(() => collectd.kill("SIGKILL") && once(collectd, "close"));
  let output = "";
  collectd.stderr.on("data", (text) => (output += text));
  const series = [/memcached_items-current .*:1\.0*$/m, /memcached_command-set .*:1$/m];
  await until(
    () => series.every((pattern) => pattern.test(output)),
    () => `collectd's series in:\n${output}`,
  );
  t.notMatch(output, /truncated/);
});

t.test("the limit holds under cache_memlimit, and under load", async (t) => {
  t.match(await client.command("cache_memlimit 33"), /^MEMLIMIT_ADJUST_FAILED .* room for 32m$/);
  t.equal(await client.command("cache_memlimit 16"), "OK");
  t.equal(await client.command("cache_memlimit 32"), "OK");
  const value = valueOf("large", 1, 500_000);
  for (let i = 0; i < 300; i++) await client.set(`large${i}`, value);
  t.has(await client.stats("settings"), { maxbytes: 32 * MiB, process_memory: LIMIT_BYTES });
  t.ok(server.peakRssBytes() <= LIMIT_BYTES, `peak ${server.peakRssBytes()}`);
});

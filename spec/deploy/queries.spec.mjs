/** Every query of the dashboard and the alerts, on a real Prometheus that scrapes a loaded server. */
import { spawn } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { parse, stringify } from "yaml";
import { needs, scratch, startServer, until, valueOf } from "../support/server.mjs";
import { PATIENCE_MS } from "../support/until.mjs";

const FOLDER = join(import.meta.dirname, "../../deploy/monitoring");
const KEYS = 20_000;

/** What Memcached's monitoring mixin and its dashboards ask of the exporter. */
const EXPORTER_NAMES = `up version uptime_seconds commands_total current_bytes limit_bytes
  current_items items_total items_evicted_total current_connections max_connections
  connections_total read_bytes_total written_bytes_total
  slab_items_outofmemory_total slab_current_items slab_items_evicted_time_seconds`.split(/\s+/);

const read = (name) => readFileSync(join(FOLDER, name), "utf8");

function dashboardQueries() {
  const { panels } = JSON.parse(read("dashboard.json"));
  return panels
    .flatMap(({ targets = [] }) => targets)
    .map(({ expr }) =>
      expr.replace(/\$(job|instance)/g, ".+").replaceAll("$__rate_interval", "1m"),
    );
}

/** A sound server meets no alert's condition. With `bool`, a comparison gives a result anyway. */
function alertQueries() {
  const rules = parse(read("alerts.yml")).groups.flatMap((group) => group.rules);
  return rules.map(({ expr }) => expr.replace(/ (==|>=|>|<) /g, " $1 bool "));
}

/** Gives a function that runs a query, and gives its series. */
async function startPrometheus(t, target) {
  const dir = scratch(t);
  const job = {
    job_name: "cache",
    scrape_interval: "250ms",
    static_configs: [{ targets: [target] }],
  };
  writeFileSync(join(dir, "prometheus.yml"), stringify({ scrape_configs: [job] }));
  const flags = [
    "--config.file=prometheus.yml",
    "--storage.tsdb.path=data",
    "--web.listen-address=127.0.0.1:0",
  ];
  const child = spawn("prometheus", flags, { cwd: dir, stdio: ["ignore", "ignore", "pipe"] });
  const closed = new Promise((resolve) => child.on("close", resolve));
  t.teardown(() => child.kill("SIGKILL") && closed);
  let log = "";
  child.stderr.on("data", (text) => (log += text));
  const [, address] = await until(
    () => /is ready to receive/.test(log) && /Listening on.* address=(\S+)/.exec(log),
    () => `Prometheus to start:\n${log}`,
  );
  return async (query) => {
    const reply = await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`);
    const { data, error } = await reply.json();
    if (error) throw new Error(`${query}: ${error}`);
    return data.result;
  };
}

/** Reads skewed keys, and sets those that miss. */
async function lookAside(client, round) {
  const keyAt = (at) => `key:${Math.floor(KEYS * ((at * Math.SQRT2) % 1) ** 3)}`;
  const keys = Array.from({ length: 1000 }, (_, index) => keyAt(1000 * round + index));
  const found = new Set(
    (await client.send(`get ${keys.join(" ")}\r\n`).items()).map(({ key }) => key),
  );
  const set = (key) => [`set ${key} 0 0 500\r\n`, valueOf(key, 1, 500), "\r\n"];
  await client.exchange(...keys.filter((key) => !found.has(key)).flatMap(set));
}

t.test("each gives a number", async (t) => {
  if (!needs(t, "prometheus")) return;
  const args = "--metrics-port -1 --snapshot-file snapshot -e state --crash-recovery exact".split(
    " ",
  );
  const server = await startServer(t, { memoryMiB: 8, flash: "64m", args });
  const [, port] = await server.untilLogged(/Metrics: port (\d+)/);
  const ask = await startPrometheus(t, `127.0.0.1:${port}`);
  const client = await server.connect();
  t.equal(await client.command("snapshot"), "OK");

  const names = EXPORTER_NAMES.map((name) => `memcached_${name}`);
  const queries = [...dashboardQueries(), ...alertQueries(), ...names];
  const unanswered = new Set(queries);
  let round = 0;
  await until(
    async () => {
      await lookAside(client, round++);
      for (const query of unanswered) {
        const series = await ask(query);
        if (!series.some(({ value }) => Number.isFinite(Number(value[1])))) return false;
        unanswered.delete(query);
      }
      return true;
    },
    () => `a number from ${[...unanswered][0]}`,
    // Prometheus is slow to begin scraping, and the curve needs many reads.
    4 * PATIENCE_MS,
  );
  t.ok(queries.length > 70, `${queries.length} queries`);
});

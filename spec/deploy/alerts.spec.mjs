/** `promtool test rules`: each alert fires for a sick server, and none for a sound one. */
import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { parse, stringify } from "yaml";
import { needs } from "../support/needs.mjs";

const RULES = join(import.meta.dirname, "../../deploy/monitoring/alerts.yml");
const GETS = 'dashcached_request_duration_seconds_bucket command="get",tier="flash"';

/** A busy server for 90 minutes, a sample a minute. A name may be followed by more labels. */
const SOUND = {
  up: "1x90",
  dashcached_build_info: "1x90",
  dashcached_threads: "4x90",
  memcached_up: "1x90",
  memcached_uptime_seconds: "0+60x70 0+60x19",
  memcached_current_connections: "850x90",
  memcached_max_connections: "1000x90",
  memcached_item_no_memory_total: "7x90",
  [`${GETS},le="0.016384"`]: "0+995x90",
  [`${GETS},le="0.131072"`]: "0+1000x90",
  [`${GETS},le="+Inf"`]: "0+1000x90",
  dashcached_tiered_files_down: "0x88 1 1",
  'dashcached_tiered_errors_total kind="read"': "3x90",
  dashcached_tiered_throttled_seconds_total: "0+18x90",
  'dashcached_items_lost_total cause="index_full"': "0x90",
  'dashcached_items_lost_total cause="flash_full"': "0+1000x90",
  dashcached_tiered_written_bytes_total: "0+15x90",
  dashcached_tiered_limit_bytes: "1000x90",
  dashcached_crash_protected_shards: "4x90",
  dashcached_snapshot_last_success: "1x90",
};

const DEAD = { up: "1x9 0x80", dashcached_build_info: "1x9 stale" };
const EXPORTER = { ...SOUND, dashcached_build_info: "_", memcached_up: "0x90" };
const soundBut = (changes) => ({ ...SOUND, ...changes });

/** The alert that is to fire, if any, and the series. */
const CASES = [
  [undefined, SOUND],
  [undefined, { ...DEAD, up: "1x86 0x3", dashcached_build_info: "1x86 stale" }],
  [undefined, { up: "0x90" }],
  [undefined, { ...EXPORTER, memcached_current_connections: "999x90" }],
  ["Down", DEAD],
  ["Down", { up: "0x90" }, "dashcached"],
  ["Stuck", soundBut({ memcached_up: "1x80 0x9" })],
  ["Restarting", soundBut({ memcached_uptime_seconds: "0+60x75 0+60x4 0+60x4 0+60x4" })],
  ["NearConnectionLimit", soundBut({ memcached_current_connections: "950x90" })],
  ["RefusingStores", soundBut({ memcached_item_no_memory_total: "0+1x90" })],
  ["SlowGets", soundBut({ [`${GETS},le="0.016384"`]: "0+950x90" })],
  ["FlashDown", soundBut({ dashcached_tiered_files_down: "0x80 1x9" })],
  ["DiskErrors", soundBut({ 'dashcached_tiered_errors_total kind="read"': "3x85 4x4" })],
  ["WritersHeld", soundBut({ dashcached_tiered_throttled_seconds_total: "0+30x90" })],
  ["WearingFlash", soundBut({ dashcached_tiered_written_bytes_total: "0+25x90" })],
  ["IndexFull", soundBut({ 'dashcached_items_lost_total cause="index_full"': "0+1x90" })],
  ["Unprotected", soundBut({ dashcached_crash_protected_shards: "4x80 3x9" })],
  ["SnapshotFailed", soundBut({ dashcached_snapshot_last_success: "1x85 0x4" })],
];

function testOf([alert, series, job = "cache"], index) {
  const inputs = Object.entries(series).map(([words, values]) => {
    const [name, labels = ""] = words.split(" ");
    return { series: `${name}{job="${job}",instance="a:9150",${labels}}`, values };
  });
  const firing = {
    expr: 'count by (alertname, instance) (ALERTS{alertstate="firing"})',
    eval_time: "90m",
    exp_samples: alert
      ? [{ labels: `{alertname="Dashcached${alert}",instance="a:9150"}`, value: 1 }]
      : [],
  };
  return {
    name: `case ${index}`,
    interval: "1m",
    input_series: inputs,
    promql_expr_test: [firing],
  };
}

t.test("every alert has a case", async (t) => {
  const alerts = parse(readFileSync(RULES, "utf8")).groups.flatMap(({ rules }) => rules);
  const tested = new Set(CASES.flatMap(([alert]) => (alert ? `Dashcached${alert}` : [])));
  t.same(new Set(alerts.map(({ alert }) => alert)), tested);
});

t.test("each case fires its alert and no other", async (t) => {
  if (!needs(t, "promtool")) return;
  const path = join(t.testdir(), "cases.yml");
  writeFileSync(path, stringify({ rule_files: [RULES], tests: CASES.map(testOf) }));
  const run = spawnSync("promtool", ["test", "rules", path], { encoding: "utf8" });
  t.equal(run.status, 0, run.stdout + run.stderr);
});

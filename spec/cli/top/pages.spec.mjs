import { stripVTControlCharacters } from "node:util";
import t from "tap";
import { latenciesBetween } from "../../../dist/cli/top/groups.js";
import { PAGES } from "../../../dist/cli/top/pages.js";
import { renderScreen } from "../../../dist/cli/top/render.js";

const MiB = 1024 * 1024;
const statsOf = (fields) =>
  new Map(Object.entries(fields).map(([name, value]) => [name, `${value}`]));
const points = (name, ratios) =>
  Object.fromEntries(
    [25, 50, 100, 200, 400].map((at, point) => [`${name}_at_${at}`, ratios[point]]),
  );
const curveOf = (missRatios, more) =>
  statsOf({ status: "ok", capacity: "ram", ...points("miss_ratio", missRatios), ...more });

const LONG_KEY = `start:${"x".repeat(200)}:end`;
const GROUPS = {
  curve: curveOf([0.44, 0.33, 0.22, 0.15, 0.11], {
    capacity: "flash",
    ram_status: "ok",
    ...points("ram_hit_ratio", [0.3, 0.5, 0.6, 0.8, 0.9]),
  }),
  hotKeys: statsOf({
    "1:key": "user:7",
    "1:share": 0.012,
    "1:gets_per_second": 1200,
    "1:bytes": 0,
  }),
  bigKeys: statsOf({ "1:key": LONG_KEY, "1:bytes": MiB, "1:tier": "flash", "1:idle_seconds": 65 }),
  prefixes: statsOf({ "1:prefix": "user:", "1:items": 5000, "1:bytes": MiB, "1:hit_ratio": 0.5 }),
  sizes: statsOf({ 96: 1000, 128: 500, 4096: 10 }),
  items: statsOf({ "items:1:age": 4000, "items:1:evicted_time": 30 }),
};
const LATENCIES = latenciesBetween(
  statsOf({ "set:ram:count": 100, "set:ram:to_20_us": 100 }),
  statsOf({ "set:ram:count": 200, "set:ram:to_20_us": 195, "set:ram:to_inf_us": 5 }),
);

const viewOf = (page, groups = GROUPS) => ({
  address: "cache",
  stats: statsOf({
    dashcached_version: "0.2.0",
    limit_maxbytes: 64 * MiB,
    extstore_limit_maxbytes: 1024 * MiB,
  }),
  history: [],
  insights: { page: PAGES.findIndex(({ name }) => name === page), groups, latencies: [LATENCIES] },
});
const text = (page, groups, rows = 24) =>
  renderScreen(viewOf(page, groups), { columns: 79, rows, hasColor: false }).join("\n");

t.test(
  "the overview says what more capacity would do, and draws it if there is room",
  async (t) => {
    t.match(text("overview"), /^Twice the flash would cut misses from 22% to 15%\.$/m);
    t.notMatch(text("overview"), /Misses, by/);
    t.match(text("overview", GROUPS, 50), /Misses, by the size of flash[^]*Hot keys/);
    const flat = (half) => text("overview", { curve: curveOf([0.5, half, 0.1, 0.099, 0.09]) });
    t.match(
      flat(0.2),
      "Twice the RAM would leave misses at 10%, and half would raise them to 20%.",
    );
    t.match(flat(0.101), "and half would do as well.");
    t.match(text("overview", { curve: statsOf({ status: "too_few_reads" }) }), /too few reads/);
  },
);

t.test("where misses are rare, less than a point can be most of them", async (t) => {
  const advice = (...ratios) => text("overview", { curve: curveOf([0.5, ...ratios, 0]) });
  t.match(advice(0.02, 0.009, 0.001), "would cut misses from 0.9% to 0.1%.");
  t.match(advice(0.011, 0.002, 0.002), "leave misses at 0.2%, and half would raise them to 1.1%.");
  t.match(advice(0.0005, 0.0002, 0), "leave misses at 0.0%, and half would do as well.");
});

t.test("each page shows its figures", async (t) => {
  t.match(text("curve"), /^ +25% +256 MiB +44.0% +█{52}\n.*\n +now +1.0 GiB +22.0% +█{26} /m);
  t.match(text("curve"), "Twice the RAM would serve 80% of the hits, up from 60%.");
  t.match(text("keys"), /^user:7 +1.2% +1.2k +- +-$/m);
  t.match(text("keys"), /^start:x+…x+:end +1.0 MiB +flash +1m 5s/m);
  t.match(text("items"), /^user: +5.0k +1.0 MiB .* 50.0%$/m);
  t.match(text("items"), /^up to 128 B +1.5k +156 KiB +█+\nup to 4.0 KiB +10 +40.0 KiB/m);
  t.match(text("items"), /oldest item: 1h 6m.*evicted: 0m 30s/);
  t.match(text("latency"), /^set, ram +100 +20 µs +20 µs +> 8 s/m);
  t.match(text("latency"), /\[5 latency\] $/);
});

t.test("a page says why it has no figures", async (t) => {
  const refusal = "CLIENT_ERROR stats hotkeys not allowed";
  t.match(text("keys", { hotKeys: refusal }), `The server answers "${refusal}".\n\nAsking...`);
});

t.test("every page fits any terminal, whatever it has been told", async (t) => {
  const empty = Object.fromEntries(Object.keys(GROUPS).map((name) => [name, new Map()]));
  const faults = [];
  for (const view of PAGES.flatMap(({ name }) => [viewOf(name), viewOf(name, empty)])) {
    for (const columns of [1, 20, 79, 200]) {
      for (const rows of [1, 3, 10, 24, 60]) {
        const lines = renderScreen(view, { columns, rows, hasColor: true });
        const isWrong = (line) =>
          stripVTControlCharacters(line).length > columns || /NaN|undefined|Infinity/.test(line);
        if (lines.length > rows || lines.some(isWrong))
          faults.push([view.insights.page, columns, rows]);
      }
    }
  }
  t.same(faults, []);
});

t.test("after a reset, latencies are counted from zero", async (t) => {
  const reading = (count) => statsOf({ "get:ram:count": count, "get:ram:to_8_us": count });
  t.same(latenciesBetween(reading(500), reading(7)).get("get:ram"), [{ boundUs: 8, count: 7 }]);
});

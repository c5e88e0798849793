import { stripVTControlCharacters } from "node:util";
import t from "tap";
import { count, size, sparkline } from "../../../dist/cli/top/format.js";
import { ratesBetween } from "../../../dist/cli/top/reading.js";
import { renderScreen } from "../../../dist/cli/top/render.js";

const MiB = 1024 * 1024;
const statsOf = (fields) =>
  new Map(Object.entries(fields).map(([name, value]) => [name, `${value}`]));
const rates = (before, after) =>
  ratesBetween({ atMs: 0, stats: statsOf(before) }, { atMs: 2000, stats: statsOf(after) });

const RAM_ONLY = {
  version: "1.6.45",
  uptime: 3725,
  threads: 2,
  bytes: 16 * MiB,
  limit_maxbytes: 64 * MiB,
};
const view = {
  address: "cache:11211",
  stats: statsOf({
    ...RAM_ONLY,
    dashcached_version: "0.1.0",
    extstore_bytes_used: 512 * MiB,
    extstore_limit_maxbytes: 1024 * MiB,
    evictions_flash_full: 1200,
  }),
  history: [
    rates({}, {}),
    rates({}, { cmd_get: 10_000, get_hits: 10_000 }),
    rates({}, { cmd_get: 20_000, get_hits: 18_000, get_misses: 2000, get_extstore: 6000 }),
  ],
};
const SCREEN = { columns: 79, rows: 24, hasColor: false };
const text = (view) => renderScreen(view, SCREEN).join("\n");

t.test("the screen shows rates, the split of gets, space and losses", async (t) => {
  t.match(text(view), /^dashcached 0.1.0 at cache:11211, up 1h 2m/);
  t.match(text(view), /^Gets +10.0k\/s +▄█$/m);
  t.match(text(view), /from RAM +60.0%.*\n +from flash +30.0%.*\n +missed +10.0%/);
  t.match(text(view), /^RAM +16.0 MiB +█{8}░{23} +25.0% of 64.0 MiB$/m);
  t.match(text(view), /^Flash +512 MiB .* 50.0% of 1.0 GiB$/m);
  t.match(text(view), /flash full 1.2k/);
  t.match(text({ ...view, problem: "it did not answer" }), /No figures: it did not answer/);
});

t.test("it shows what wears the drive, and values that were never written", async (t) => {
  const fields = {
    flash_oldest_data_age: 7300,
    evictions_write_budget: 5,
    evictions_write_wait: 0,
  };
  const stats = new Map([...view.stats, ...statsOf(fields)]);
  const written = {
    extstore_bytes_written: 2 * MiB,
    tiered_written_stored_bytes: 1.5 * MiB,
    tiered_written_defrag_bytes: 0.5 * MiB,
  };
  const screen = text({ ...view, stats, history: [rates({}, written)] });
  t.match(screen, /^Drive writes +84.38\/day +stored 75% +defrag 25% +spared 0% +overhead 0%$/m);
  t.match(screen, /^ +oldest +2h 1m/m);
  t.match(screen, /write budget 5 +write wait 0/);
  t.notMatch(text(view), /Drive writes|oldest|write budget/);
});

t.test("it makes do without flash, history or figures", async (t) => {
  t.notMatch(text({ ...view, stats: statsOf(RAM_ONLY) }), /Flash|dashcached/);
  for (const history of [[], [rates({}, {})]]) {
    t.notMatch(
      text({ ...view, history, stats: statsOf({ version: 1 }) }),
      /NaN|Infinity|undefined/,
    );
  }
});

t.test("it fits any terminal", async (t) => {
  const overflows = [];
  for (let columns = 1; columns < 200; columns += 3) {
    for (const rows of [1, 10, 24]) {
      const lines = renderScreen(view, { columns, rows, hasColor: true }).map(
        stripVTControlCharacters,
      );
      if (lines.length > rows || lines.some((line) => line.length > columns))
        overflows.push([columns, rows]);
    }
  }
  t.same(overflows, []);
});

t.test("a reset or a restart makes no negative rate", async (t) => {
  t.equal(rates({ cmd_get: 500 }, { cmd_get: 10 }).gets, 5);
});

t.test("numbers and graphs", async (t) => {
  t.same([0, 999, 999.6, 12_345, 999_999].map(count), ["0", "999", "1.0k", "12.3k", "1.0M"]);
  t.same([512, 1023, 3 * 2 ** 40].map(size), ["512 B", "1.0 KiB", "3.0 TiB"]);
  t.equal(sparkline([9999, 0, 1, 500, 1000], 4), " ▁▄█");
});

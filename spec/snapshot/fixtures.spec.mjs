/** Every release opens the files of every earlier format, whole. */
import { existsSync, mkdirSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { closeSync, ftruncateSync, openSync } from "node:fs";
import { dirname, join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { gunzipSync } from "node:zlib";
import tap from "tap";
import { FORMAT_VERSION } from "../../dist/snapshot/header.js";
import { Progress } from "../../dist/snapshot/job.js";
import { finishSavedFile, openSavedFile } from "../../dist/snapshot/saved-file.js";
import { scratch, startServer } from "../support/server.mjs";
import { DAY_SECONDS, FILES, FLUSH_AT_SECONDS, ITEMS, SERVER } from "./fixture-items.mjs";
import { CROWDED, WRITTEN_AT_SECONDS, startingAt } from "./fixture-items.mjs";
import { PAGE_BYTES } from "./parse.mjs";
import { RESTORE, WARM, inspect, preloading } from "./servers.mjs";

const FIXTURES = new URL("../fixtures/", import.meta.url);
const NOW_SECONDS = WRITTEN_AT_SECONDS + 2 * DAY_SECONDS;

tap.setTimeout(300_000);
tap.ok(readdirSync(FIXTURES).includes(`v${FORMAT_VERSION}`), "this version has its fixtures");

for (const version of readdirSync(FIXTURES)) {
  const unpacked = (t, names = FILES, from = version) => {
    const dir = scratch(t);
    for (const name of names) {
      const packed = readFileSync(new URL(`${from}/${name}.gz`, FIXTURES));
      mkdirSync(dirname(join(dir, name)), { recursive: true });
      writeFileSync(join(dir, name), gunzipSync(packed));
    }
    return dir;
  };

  tap.test(`${version}: the state and its flash files`, async (t) => {
    const server = await holdsAll(t, { ...SERVER, dir: unpacked(t), args: WARM });
    t.ok((await server.stats()).tiered_disk_reads > 0, "values came from flash");
  });

  tap.test(`${version}: the state, in a table of another layout`, async (t) => {
    const dir = unpacked(t);
    changeSummary(join(dir, "state"), ({ shards }) => shards.forEach((s) => (s.tableLayout = 0)));
    await holdsAll(t, { ...SERVER, dir, args: WARM });
  });

  tap.test(`${version}: the state, with another -t`, async (t) => {
    const fewer = await holdsAll(t, { ...SERVER, threads: 1, dir: unpacked(t), args: WARM });
    t.match(fewer.log, "Changing from -t 2 to -t 1");
    const more = await holdsAll(t, { ...SERVER, threads: 3, dir: unpacked(t), args: WARM });
    t.match(more.log, /Keeping -t 2.* 8 MiB is less than the 12 MiB that -t 3 needs/);
  });

  tap.test(`${version}: the snapshot`, async (t) => {
    await holdsAll(t, { threads: 3, dir: unpacked(t, ["snapshot"]), args: RESTORE });
  });

  tap.test(`${version}: inspect`, async (t) => {
    const dir = unpacked(t);
    for (const name of ["snapshot", "state"]) {
      const { stdout } = inspect(join(dir, name));
      t.match(stdout, new RegExp(`version ${version.slice(1)},[^]*Items: +${ITEMS.length}\\b`));
      t.match(stdout, new Date(1000 * FLUSH_AT_SECONDS).toISOString());
    }
  });

  const crashFolder = new URL(`${version}/crowded/state.crash`, FIXTURES);
  if (!existsSync(crashFolder)) continue;
  const crashFiles = readdirSync(crashFolder).map((name) => `state.crash/${name.slice(0, -3)}`);
  for (const [what, names, mode, fault] of [
    ["a state with cold keys", ["state"], "off", "reboot"],
    ["the notes of a crash", crashFiles, "exact", "sameBoot"],
    ["the catalog of a crash", crashFiles, "stale", "reboot"],
  ]) {
    tap.test(`${version}: ${what}`, async (t) => {
      const dir = unpacked(t, [...names, "flash-0000.dcf"], `${version}/crowded`);
      const env = preloading("crash/faults.cjs", { FAULT: fault });
      // With room for all keys, a stale recovery loses none to a shared tag.
      const memoryMiB = mode === "stale" ? 16 : CROWDED.server.memoryMiB;
      const options = { ...CROWDED.server, memoryMiB, dir, env, args: [...CROWDED.args, mode] };
      // Only the notes know what was done to an item after it was written.
      const items = CROWDED.items.filter(
        (item, index) => index % 10 < 2 && !(mode === "stale" && (item.isStale || item.isDeleted)),
      );
      await holdsAll(t, options, items);
    });
  }
}

async function holdsAll(t, options, items = ITEMS) {
  const server = await startServer(t, { env: startingAt(NOW_SECONDS), ...options });
  const client = await server.connect();
  const wrong = [];
  for (const item of items) {
    const { key, value, clientFlags, expiresAt, cas, isBinary, isStale = false } = item;
    const { code, flags, ...reply } = await client.meta(`mg ${key} f c t v${isBinary ? " b" : ""}`);
    const daysLeft = (seconds) => Math.round(seconds / DAY_SECONDS);
    const found = [reply.value, flags.f, flags.c, "X" in flags, daysLeft(Math.max(0, flags.t))];
    const wanted = [
      value,
      `${clientFlags}`,
      cas,
      isStale,
      expiresAt && daysLeft(expiresAt - NOW_SECONDS),
    ];
    const isGone = item.isDeleted || (expiresAt !== 0 && expiresAt < NOW_SECONDS);
    if (isGone ? code !== "EN" : !isDeepStrictEqual(found, wanted)) wrong.push(key);
  }
  t.same(wrong, [], "every item is as it was stored");
  return server;
}

function changeSummary(path, change) {
  const { fd: readOnly, header, summary } = openSavedFile(path);
  closeSync(readOnly);
  change(summary);
  const progress = new Progress();
  progress.addPages(header.summaryAt / PAGE_BYTES);
  const fd = openSync(path, "r+");
  ftruncateSync(fd, header.summaryAt);
  finishSavedFile({ fd, salt: header.salt, progress: progress.buffer }, header.kind, summary);
  closeSync(fd);
}

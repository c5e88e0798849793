/** One cache whose keys have mostly left RAM, through all that can happen to a server. */
import { join } from "node:path";
import t from "tap";
import { RESTORE, SNAPSHOTS, WARM, describeAll, inspect } from "../snapshot/servers.mjs";
import { missesOf, storeAll, storeMetaItems } from "../snapshot/servers.mjs";
import { Dataset } from "../support/dataset.mjs";
import { MiB, scratch, startServer } from "../support/server.mjs";

t.setTimeout(0);

/** Long keys fill RAM soon: it has room for about 10,000 of them. */
const all = new Dataset("k".repeat(230), 30_000, [0, 20, 200]);
const deleted = all.where((index) => index % 50 === 0);
const kept = all.where((index) => index % 50 !== 0);
const sample = kept.where((index) => index % 7 === 0);
const dir = scratch(t);
const start = (options) =>
  startServer(t, { memoryMiB: 3, flash: "128m", dir, args: [...WARM, ...SNAPSHOTS], ...options });

/** Fails unless the server has just the items that were kept, with the meta items as described. */
async function holdsAll(t, server, metaKeys, described) {
  const stats = await server.settled();
  t.equal(stats.curr_items, kept.count + metaKeys.length);
  t.ok(stats.tiered_cold_keys > all.count / 2, `${stats.tiered_cold_keys} keys are cold`);
  t.strictSame(await describeAll(await server.connect(), metaKeys), described);
  t.equal(await missesOf(server, [sample]), 0);
  t.equal(await missesOf(server, [deleted]), deleted.count);
}

let server = await start();
const client = await server.connect();
const metaKeys = await storeMetaItems(client);
// The first look wins the stale items, and later ones change nothing.
await describeAll(client, metaKeys);
const described = await describeAll(client, metaKeys);
await storeAll(server, [all]);
await deleted.delete(client);

await t.test("cold items keep their flags, tokens and meta states", async (t) => {
  const change = await server.statsChange(async () => {
    t.strictSame(await describeAll(client, metaKeys), described);
  });
  t.ok(change.tiered_cold_key_reads >= metaKeys.length / 2, "and most of them were cold");
  await holdsAll(t, server, metaKeys, described);
});

await t.test("a dump names each once, and reads each region once", async (t) => {
  const before = await server.settled();
  const lines = (await client.send("lru_crawler mgdump all\r\n").readThrough("EN\r\n")).split(
    "\r\n",
  );
  const names = lines.filter((line) => line.startsWith(`mg ${all.prefix}`));
  const wanted = kept.indexes.map((index) => `mg ${kept.key(index)}`);
  t.ok(names.sort().join() === wanted.sort().join(), `${names.length} of ${wanted.length}`);
  const readBytes = (await server.stats()).tiered_bytes_read - before.tiered_bytes_read;
  // One to spare, for a pause in which the server lets go of the region that it is at.
  t.ok(readBytes <= (before.tiered_regions_used + 1) * MiB, `${readBytes} bytes were read`);
});

await t.test("a warm restart keeps them where they lie", async (t) => {
  t.equal(await client.command("snapshot"), "OK");
  await server.untilStats((stats) => stats.snapshots_completed === 1);
  await server.stop();
  t.match(inspect(join(dir, "state")).stdout, /Cold keys: +\d{5} of those/);
  server = await start();
  t.match(await server.stats(), { tiered_bytes_read: 0, tiered_bytes_written: 0 });
  await holdsAll(t, server, metaKeys, described);
});

await t.test("and a change of -t moves them", async (t) => {
  await server.stop();
  server = await start({ threads: 2 });
  await holdsAll(t, server, metaKeys, described);
});

await t.test("a snapshot has them", async (t) => {
  await server.stop("SIGKILL");
  server = await start({ memoryMiB: 4, args: RESTORE });
  await holdsAll(t, server, metaKeys, described);
});

await t.test("keys that were in RAM go cold in a restore that has too little", async (t) => {
  const onFlash = new Dataset(all.prefix, 25_000, [200, 200, 300]);
  const options = { dir: scratch(t), memoryMiB: 32, args: SNAPSHOTS };
  const large = await start(options);
  t.equal(await (await storeAll(large, [onFlash])).command("snapshot"), "OK");
  t.has(await large.untilStats((stats) => stats.snapshots_completed === 1), {
    tiered_cold_keys: 0,
  });
  await large.stop("SIGKILL");
  const small = await start({ ...options, memoryMiB: 3, args: RESTORE });
  t.equal((await small.stats()).curr_items, onFlash.count);
  t.equal(await missesOf(small, [onFlash.where((index) => index % 7 === 0)]), 0);
});

await t.test("a flush frees them all", async (t) => {
  t.equal(await (await server.connect()).command("flush_all"), "OK");
  t.equal(await missesOf(server, [sample]), sample.count);
  await server.untilStats((stats) => stats.curr_items + stats.tiered_cold_index_bytes === 0);
});

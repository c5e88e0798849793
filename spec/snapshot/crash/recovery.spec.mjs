/** What a start makes of the files that a crashed server has left. Each test goes through several. */
import { cpSync, existsSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import tap from "tap";
import { Dataset } from "../../support/dataset.mjs";
import { atMost } from "../../support/scenario.mjs";
import { MiB, scratch, spawnServer, startServer } from "../../support/server.mjs";
import { WARM, describeAll, flipBit, later, missesOf, newTokens } from "../servers.mjs";
import { preloading, rewrite, storeAll, storeMetaItems } from "../servers.mjs";

const EXACT = [...WARM, "--crash-recovery", "exact"];
const STALE = [...WARM, "--crash-recovery", "stale"];
const faulty = (name) => preloading("crash/faults.cjs", { FAULT: name });
const ON_FLASH = [
  new Dataset("item", 2000, [64, 300, 4000]),
  new Dataset("large", 6, [17_000, 140_000, 700_000]),
];
const COUNT = 2006;
tap.setTimeout(300_000);

/** Gives a function that kills the last server of a folder, if there is one, and starts the next. */
function serversOf(t, base) {
  const dir = scratch(t);
  let server;
  const kill = () => server?.stop("SIGKILL");
  const next = async (options, start = startServer) => {
    await kill();
    return (server = await start(t, { dir, flash: "64m", args: EXACT, ...base, ...options }));
  };
  const folder = join(dir, "state.crash");
  const filesOf = (kind) =>
    readdirSync(folder).flatMap((name) => (name.startsWith(kind) ? [join(folder, name)] : []));
  return { next, kill, dir, folder, filesOf };
}

tap.test("an exact recovery keeps what was on flash, whatever has changed", async (t) => {
  const { next, folder } = serversOf(t, { threads: 2 });
  let server = await next();
  t.has(await server.stats(), {
    last_start: "cold",
    last_start_items: 0,
    crash_protected_shards: 2,
  });
  const deleted = new Dataset("deleted", 100, 4000);
  let client = await storeAll(server, [...ON_FLASH, deleted, new Dataset("in-ram", 10, 5)]);
  const metaKeys = (await storeMetaItems(client)).slice(7);
  await client.set("touched", Buffer.alloc(100));
  await server.settled();
  // These come after the records were written, so only the notes have them.
  await client.meta("md plain2000 I");
  await client.meta("mg touched T1000");
  await deleted.delete(client);
  await describeAll(client, metaKeys);
  const describe = async () =>
    Object.values(await describeAll(client, metaKeys)).map((each) => {
      delete each.flags.h;
      return each;
    });
  const before = await describe();
  const tokens = await newTokens(client);

  const killed = await next({ env: faulty("killInRecovery") }, spawnServer);
  t.equal((await killed.exited).signal, "SIGKILL", "a recovery is cut short");
  server = await next({
    threads: 3,
    memoryMiB: 16,
    flash: "96m",
    args: [...EXACT, "--metrics-port=-1"],
  });
  client = await server.connect();
  const count = COUNT + metaKeys.length + 1;
  t.match(
    server.log,
    new RegExp(`Keeping -t 2, which the crashed run had[^]*Recovered ${count} items`),
  );
  t.has(await server.stats(), {
    last_start: "recovered",
    last_start_items: count,
    last_start_may_be_stale: 0,
    curr_items: count,
  });
  const [, port] = await server.untilLogged(/Metrics: port (\d+)/);
  const metrics = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  t.match(metrics, 'dashcached_last_start{kind="recovered"} 1');
  t.match(metrics, "dashcached_crash_protected_shards 2");
  t.equal(await missesOf(server, ON_FLASH), 0);
  t.equal(await missesOf(server, [deleted]), deleted.count);
  t.same(await describe(), before, "flags, tokens and the meta states");
  atMost(t, Math.abs((await client.meta("mg touched t")).flags.t - 900), 100, "a touch's error");
  const highest = tokens.reduce((a, b) => (a > b ? a : b));
  t.ok(
    (await newTokens(client)).every((token) => token > highest),
    "new tokens are new",
  );

  t.equal((await server.stop()).code, 0);
  t.same(
    readdirSync(folder)
      .map((name) => name.slice(0, 9))
      .sort(),
    ["catalog-0", "catalog-1"],
  );
  const cutShort = await next({ flash: "96m", env: faulty("killBeforeNotes") }, spawnServer);
  t.equal((await cutShort.exited).signal, "SIGKILL", "so is a warm start");
  server = await next({ flash: "96m" });
  t.has(await server.stats(), { last_start: "warm", last_start_items: count + 40 });
  t.equal(await (await server.connect()).command("flush_all 5000"), "OK");

  server = await next({ flash: "96m", env: later(-3600) });
  t.match(server.log, /clock has been set back/, "a crash that follows a warm start");
  t.equal(await missesOf(server, ON_FLASH), 0);
  atMost(
    t,
    Number((await (await server.connect()).meta("mg touched t")).flags.t),
    1000,
    "the time to live",
  );
  server = await next({ flash: "96m", env: later(3600) });
  t.has(
    await server.stats(),
    { last_start: "recovered", curr_items: 0 },
    "a delayed flush came due",
  );
});

tap.test("without proof, an exact recovery starts empty and says why", async (t) => {
  const { next, kill, dir, folder, filesOf } = serversOf(t);
  const few = new Dataset("few", 20, 4000);
  let server = await next();
  const startsEmpty = async (why, options, damage) => {
    if (server.exit === undefined) await storeAll(server, [few]);
    await kill();
    damage?.();
    server = await next(options);
    t.match(server.log, why);
    t.has(await server.stats(), { last_start: "cold", curr_items: 0 }, `${why}`);
  };
  const flipNote = () =>
    rewrite(
      filesOf("notes")[0],
      flipBit(() => 2 * 65_536 + 40),
    );
  await startsEmpty(/Starting empty: the crash notes are damaged/, {}, flipNote);
  await startsEmpty(/Starting empty: .* the disk has not taken all/, { env: faulty("writeBack") });
  await startsEmpty(/Starting empty: .* the machine has restarted/, { env: faulty("reboot") });
  const flipRun = () =>
    rewrite(
      join(folder, "run"),
      flipBit(() => 100),
    );
  await startsEmpty(/its record .* is damaged/, { env: faulty("assertion") }, flipRun);
  (await storeAll(server, [few])).send("touch few:0 5\r\n");
  t.not((await server.exited).code, 0);
  await startsEmpty(/Starting empty: the last run ended in an internal error/);

  writeFileSync(join(folder, "not-ours"), "");
  await startsEmpty(/did not stop in order/, { args: WARM, flash: undefined });
  t.same(readdirSync(folder), ["not-ours"], "a run with no recovery leaves none for the next");
  await kill();
  rmSync(folder, { recursive: true });
  writeFileSync(folder, "");
  const refused = await next({}, spawnServer);
  t.not((await refused.exited).code, 0);
  t.match(refused.log, "state.crash for --crash-recovery: it is not a directory. Move it away");
  t.ok(existsSync(join(dir, "flash-0000.dcf")));
});

tap.test("a copy of the crash folder is of no use once a recovered run has served", async (t) => {
  const { next, kill, dir, folder } = serversOf(t);
  const few = new Dataset("few", 20, 4000);
  await storeAll(await next(), [few]);
  await kill();
  cpSync(folder, join(dir, "moved.crash"), { recursive: true });
  let server = await next({ args: ["-e", "moved", "--crash-recovery", "exact"] });
  await few.delete(await server.connect());
  server = await next();
  t.match(server.log, /Starting empty: .* another run has used/);
  t.equal(await missesOf(server, [few]), few.count);
});

tap.test("nor is a copy of the state, once a warm start with recovery on has served", async (t) => {
  const { next, dir } = serversOf(t);
  const few = new Dataset("few", 20, 4000);
  let server = await next();
  await storeAll(server, [few]);
  await server.stop();
  cpSync(join(dir, "state"), join(dir, "copy"));
  server = await next();
  t.notOk(existsSync(join(dir, "state")));
  await few.delete(await server.connect());
  server = await next({ args: ["-e", "copy", "--crash-recovery", "exact"] });
  t.match(server.log, /Starting empty: .* another run has used/);
  t.equal(await missesOf(server, [few]), few.count);
});

tap.test("a full disk costs the next recovery, and neither this one nor the service", async (t) => {
  const { next } = serversOf(t);
  await storeAll(await next(), ON_FLASH);
  let server = await next({ env: faulty("full") });
  t.match(server.log, /Warning: cannot write in .*A crash of this run will lose the cache/);
  t.has(await server.stats(), { last_start_items: COUNT, crash_protected_shards: 0 });
  await ON_FLASH[0].delete(await server.connect());
  server = await next();
  t.has(await server.stats(), { last_start: "cold", curr_items: 0 });
});

tap.test("a stale recovery takes the newest records, and reads little of large ones", async (t) => {
  const { next, kill, filesOf } = serversOf(t, { args: STALE, flash: "256m", flashOnly: true });
  const flushed = new Dataset("flushed", 100, 4000);
  const bulk = Dataset.ofBytes("bulk", 100 * MiB, 4000);
  const newer = ON_FLASH.map((data) => data.atVersion(1));
  let server = await next({ env: faulty("lateCatalog") });
  t.equal(await (await storeAll(server, [flushed])).command("flush_all"), "OK");
  await storeAll(server, [...ON_FLASH, bulk]);
  const tokens = await newTokens(await storeAll(server, newer));
  const readBytes = async () => (await server.stats()).tiered_bytes_read;

  server = await next();
  t.has(await server.stats(), { last_start_items: COUNT + bulk.count, last_start_may_be_stale: 0 });
  atMost(t, await readBytes(), 20 * MiB, "bytes of flash read by an exact recovery");
  await kill();
  rmSync(filesOf("notes")[0]);
  server = await next();
  t.match(server.log, /Warning: old values may be served.*the crash notes are missing/);
  atMost(t, await readBytes(), 80 * MiB, "bytes read without the notes");
  t.has(await server.stats(), { last_start_items: COUNT + bulk.count, last_start_may_be_stale: 1 });
  t.equal(await missesOf(server, [...newer, bulk.where((index) => index % 10 === 0)]), 0);
  t.equal(await missesOf(server, [flushed]), flushed.count);
  t.ok((await newTokens(await server.connect()))[0] > tokens.at(-1), "new tokens are new");

  server = await next({ flash: "32m" });
  const { curr_items: items } = await server.stats();
  t.ok(items > 5000 && items < bulk.count / 3, "a smaller flash keeps what lies within it");
  t.equal(await missesOf(server, [...newer, bulk]), COUNT + bulk.count - items);
  server = await next({ flash: "32m", env: faulty("reboot") });
  t.match(server.log, /Warning: old values may be served.*the machine has restarted/);
  t.ok((await server.stats()).curr_items >= items);
});

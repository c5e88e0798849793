/** The flash file is damaged under a running server. The worst that may follow is a miss. */
import { execFileSync } from "node:child_process";
import { closeSync, ftruncateSync, openSync, readdirSync, readSync, writeSync } from "node:fs";
import { join } from "node:path";
import { Dataset } from "../support/dataset.mjs";
import { atMost, policyScenario, scenario } from "../support/scenario.mjs";
import { KiB, MiB, needs } from "../support/server.mjs";

const USED_BYTES = 4 * MiB;
/** Damage starts here, past the file's header. */
const FROM = 64 * KiB;

function openFlash(t, server) {
  const name = readdirSync(server.dir).find((each) => each.startsWith("flash"));
  const fd = openSync(join(server.dir, name), "r+");
  t.teardown(() => closeSync(fd));
  const read = (bytes = 2 * USED_BYTES) => {
    const contents = Buffer.alloc(bytes);
    readSync(fd, contents, 0, contents.length, FROM);
    return contents;
  };
  // Direct reads write back the page cache first, so the server sees this at once.
  return { fd, read, write: (contents) => writeSync(fd, contents, 0, contents.length, FROM) };
}

const DAMAGE = {
  "flipped bits"(file) {
    const contents = file.read();
    for (let at = 0; at < contents.length; at += 10_007) contents[at] ^= 0x10;
    file.write(contents);
  },
  "misdirected writes": (file) => file.write(file.read().subarray(4 * KiB)),
  "zeroed pages": (file) => file.write(Buffer.alloc(USED_BYTES / 2)),
  "a truncated file": (file) => ftruncateSync(file.fd, USED_BYTES / 2 + 100),
};

for (const [name, damage] of Object.entries(DAMAGE)) {
  // Only a short read reaches a backend as anything but bytes.
  const run = name === "a truncated file" ? scenario : policyScenario;
  run(`${name}: misses, a counter and a line in the log`, async (t, start) => {
    const server = await start({ flash: "64m", flashOnly: true });
    const client = await server.connect();
    const items = Dataset.ofBytes("item", USED_BYTES, [100, 4000, 40_000]);
    await items.store(client);
    await server.settled();
    const logged = server.log.length;
    damage(openFlash(t, server));

    const misses = await items.misses(client);
    t.ok(misses > 50, `${misses} misses, and no wrong byte`);
    const stats = await server.settled();
    t.equal(stats.lost_corrupt + stats.lost_read_error, misses, "each is counted");
    t.equal(stats.curr_items, items.count - misses, "and its key dropped");
    await server.untilLogged(new RegExp(`^[^]{${logged}}[^]*flash`, "i"));
    atMost(t, server.log.slice(logged).trim().split("\n").length, 3, "log lines");

    await items.atVersion(1).store(client);
    await server.settled();
    t.equal(await items.atVersion(1).misses(client), 0, "new values are served");
  });
}

policyScenario("a lost write never brings back a key's older value", async (t, start) => {
  const server = await start({ flash: "16m", flashOnly: true });
  const client = await server.connect();
  const file = openFlash(t, server);
  const items = Dataset.ofBytes("item", 4 * MiB, 4000);
  // Rewriting the same keys in the same order soon puts each where an older copy of it lay.
  const rewrite = async (version) => {
    await items.atVersion(version).store(client);
    await server.settled();
  };
  let misses = 0;
  for (let version = 0; version < 12; version += 3) {
    await rewrite(version);
    const older = file.read(15 * MiB);
    await rewrite(version + 1);
    await rewrite(version + 2);
    file.write(older);
    misses += await items.atVersion(version + 2).misses(client);
  }
  t.ok(misses > items.count, `${misses} misses, and no stale value`);
});

policyScenario("commands that need an unreadable value find no item", async (t, start) => {
  const server = await start({ flash: "64m", flashOnly: true });
  const client = await server.connect();
  await Dataset.ofBytes("filler", MiB, 4000).store(client);
  for (const key of ["a", "b", "c", "d"]) await client.set(key, "10".padEnd(100));
  await server.settled();
  openFlash(t, server).write(Buffer.alloc(USED_BYTES, 0xff));
  t.equal(
    await client.exchange(
      "append a 0 0 1\r\n!\r\nadd a 0 0 1\r\n!\r\nincr b 1\r\nmg c v k Oabc\r\nget d\r\n",
    ),
    "NOT_STORED\r\nSTORED\r\nNOT_FOUND\r\nEN kc Oabc\r\nEND\r\n",
  );
  t.equal(await client.exchange("mg d v N100\r\n"), "VA 0 W\r\n\r\n", "and the key is gone");
});

scenario("a disk that refuses writes leaves a RAM cache", async (t, start) => {
  if (!needs(t, "prlimit")) return;
  const server = await start({ memoryMiB: 16, flash: "64m" });
  const client = await server.connect();
  // Every write past the file size limit fails, as on a disk that has gone read-only.
  execFileSync("prlimit", [`--pid=${server.pid}`, "--fsize=4096"]);
  await Dataset.ofBytes("item", 24 * MiB, 4000).store(client);
  const fresh = new Dataset("fresh", 20, 4000);
  await fresh.store(client);
  t.equal(await fresh.misses(client), 0, "which goes on taking writes");
  const stats = await server.stats();
  t.ok(stats.tiered_write_errors > 0, "and counts the errors");
  t.ok(stats.curr_items > 2000, "and fills its RAM");
});

scenario("a get of many keys that fails partway leaves nothing behind", async (t, start) => {
  const server = await start({ threads: 2, flash: "64m", flashOnly: true });
  const client = await server.connect();
  const items = Dataset.ofBytes("item", 8 * MiB, [4000, 40_000]);
  await items.store(client);
  await server.settled();
  const keys = items.indexes.map((index) => items.key(index)).join(" ");

  const refusal = await client.exchange(`get ${keys} ${"k".repeat(251)}\r\n`);
  t.equal(refusal, "CLIENT_ERROR bad command line format\r\n", "a bad key at its end");

  // This one hangs up after the first value, with the other reads under way.
  const quitter = await server.connect();
  await quitter.send(`get ${keys}\r\n`).item();
  quitter.socket.resetAndDestroy();
  t.equal(await items.misses(client), 0);
  await items.delete(client);
  await server.untilStats((stats) => stats.tiered_allocated_bytes === 0);
  t.match(await server.settled(), { tiered_entries: 0, bytes: 0 });
});

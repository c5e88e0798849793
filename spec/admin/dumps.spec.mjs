import { execFile } from "node:child_process";
import { promisify } from "node:util";
import t from "tap";
import { needs, startServer, valueOf } from "../support/server.mjs";

const MEMCACHED_TOOL = "/usr/share/memcached/scripts/memcached-tool";
const run = async (program, ...args) =>
  (await promisify(execFile)(program, args, { encoding: "latin1", maxBuffer: 2 ** 26 })).stdout;

const server = await startServer(t, { threads: 3, flash: "64m", flashOnly: true });
const client = await server.connect();
const keys = Array.from({ length: 2000 }, (_, index) => `key${index}`).sort();
for (const key of keys) client.send(`set ${key} 0 0 200 noreply\r\n`, valueOf(key, 1, 200), "\r\n");
await client.exchange();
t.equal((await server.settled()).tiered_entries, keys.length, "the items are on flash");

const captured = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]).sort();

t.test("each dump names every item once", async (t) => {
  const metadump = await client.exchange("lru_crawler metadump all\r\n");
  const line =
    /^key=(\S+) exp=-1 la=\d+ cas=\d+ fetch=no cls=1 size=26\d flags=0 ext_page=\d+ ext_offset=\d+ \n/gm;
  t.same(captured(metadump, line), keys);
  t.equal(metadump.replace(line, ""), "OK\r\nEND\r\n");
  const mgdump = await client.exchange("lru_crawler mgdump hash\r\n");
  t.same(captured(mgdump, /^mg (\S+)\r$/gm), keys);
  t.match(mgdump, /^OK\r\n[^]*\nEN\r\n$/);
  const item = /^ITEM (\S+) \[200 b; 0 s\]\r$/gm;
  t.same(captured(await client.exchange("stats cachedump 1 0\r\n"), item), keys);
  t.equal(captured(await client.exchange("stats cachedump 1 777\r\n"), item).length, 777);
  t.equal(await client.exchange("lru_crawler metadump 2,3\r\n"), "OK\r\nEND\r\n");
  t.equal((await server.stats()).tiered_disk_reads, 0, "and reads nothing from flash");
});

t.test("memcdump and memcstat", async (t) => {
  if (!needs(t, "memcdump")) return;
  const servers = `--servers=${server.address}`;
  t.same(captured(await run("memcdump", servers), /^(.+)$/gm), keys);
  t.match(await run("memcstat", servers), /curr_items: 2000\n[^]*tiered_entries: 2000\n/);
  t.match(await run("memcstat", servers, "--binary"), /curr_items: 2000\n/);
});

t.test("memcached-tool", async (t) => {
  if (!needs(t, ["test", "-x", MEMCACHED_TOOL], "memcached-tool")) return;
  const tool = (mode) => run(MEMCACHED_TOOL, server.address, mode);
  t.match(await tool("display"), /^ +1 +\d+B +\d+s +\d+ +2000 /m);
  t.match(await tool("stats"), /curr_items +2000/);
  const copy = await (await startServer(t)).connect();
  t.equal(await copy.exchange(await tool("dump")), "STORED\r\n".repeat(keys.length));
  t.same(await copy.get("key7"), valueOf("key7", 1, 200));
});

t.test("no key can forge a line", async (t) => {
  const encoded = btoa("a b\r\nEND\r\n\xff");
  await client.exchange(`flush_all\r\nms ${encoded} 1 b F5 T2000000000\r\nx\r\n`);
  t.match(
    await client.exchange("lru_crawler metadump 1\r\n"),
    /^OK\r\nkey=a%20b%0D%0AEND%0D%0A%FF exp=2000000000 .* size=75 flags=5 \nEND\r\n$/,
  );
  t.equal(await client.exchange("lru_crawler mgdump 1\r\n"), `OK\r\nmg ${encoded} b\r\nEN\r\n`);
  t.equal(await client.exchange("stats cachedump 1 0\r\n"), "END\r\n");
});

t.test("a dump waits for its reader, and ends when the reader leaves", async (t) => {
  // Percent-encoding makes these 30 MB, which no socket buffer holds.
  const sets = Array.from(
    { length: 40_000 },
    (_, i) => `set ${"%".repeat(240)}${i} 0 0 0 noreply\r\n\r\n`,
  );
  await client.exchange(sets.join(""));
  const stalled = await server.connect();
  stalled.send("lru_crawler metadump all\r\n").socket.pause();
  await server.untilStats((stats) => stats.lru_crawler_running === 1);
  t.match(await client.command("lru_crawler mgdump all"), /^BUSY /);
  t.equal(await client.set("other", "x"), "STORED");
  stalled.close();
  const stats = await server.untilStats((stats) => stats.lru_crawler_running === 0);
  t.ok(stats.bytes_written < 25e6, "it was not written out whole");
});

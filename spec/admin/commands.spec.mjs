import t from "tap";
import { Op, Status, packet, u32 } from "../support/binary.mjs";
import { MiB, needs, startServer, until, valueOf } from "../support/server.mjs";

const BAD_FORMAT = "CLIENT_ERROR bad command line format";

/** Each line's reply, the same from Memcached. An empty one is silence. */
const SHARED_REPLIES = {
  flush_all: "OK",
  "flush_all -1": "OK",
  "flush_all 0 x": "OK",
  "flush_all noreply": "",
  "flush_all x noreply": "",
  "flush_all x": "CLIENT_ERROR invalid exptime argument",
  "flush_all 0 0 0": "ERROR",
  "verbosity 0": "OK",
  verbosity: "ERROR",
  "verbosity noreply": "",
  "verbosity -1": BAD_FORMAT,
  "verbosity 0 1 2": "ERROR",
  "cache_memlimit 64": "OK",
  "cache_memlimit x": "ERROR",
  "cache_memlimit 4": "MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m",
  "cache_memlimit 4 noreply": "",
  "cache_memlimit 2000000000": "MEMLIMIT_ADJUST_FAILED input value is megabytes not bytes",
  "shutdown x": "CLIENT_ERROR invalid shutdown mode",
  refresh_certs: "Error TLS not enabled",
  "stats nonsense": "ERROR",
  "stats constructor": "ERROR",
  "stats noreply": "ERROR",
  "stats reset": "RESET",
  "stats sizes": "END",
  "stats items": "END",
  "stats detail": "CLIENT_ERROR usage: stats detail on|off|dump",
  "stats detail dump": "END",
  "stats cachedump 1": "CLIENT_ERROR bad command line",
  "stats cachedump x 0": BAD_FORMAT,
  "stats cachedump 1 0": "END",
  "stats cachedump 64 0": "CLIENT_ERROR Illegal slab id",
  lru_crawler: "ERROR",
  "lru_crawler metadump 0": "BADCLASS invalid class id",
  "lru_crawler metadump 1,64": "BADCLASS invalid class id",
  "lru_crawler crawl x": "BADCLASS invalid class id",
  "lru_crawler sleep 5": "OK",
  "lru_crawler sleep 2000000": "CLIENT_ERROR sleep must be one second or less",
  "lru_crawler tocrawl x": BAD_FORMAT,
  "lru_crawler disable": "OK",
  "lru tune 10 20 0.2 2": "OK",
  "lru tune 10 20": "ERROR",
  "lru tune 50 40 0.2 2": "ERROR hot and warm pcts must not exceed 80",
  "lru tune 10 20 0 2": "ERROR hot/warm age factors must be greater than 0",
  "lru mode flat noreply": "",
  "lru mode x": "ERROR",
  "lru temp_ttl -1": "OK",
  "slabs automove 1": "OK",
  "slabs automove 3": "ERROR",
  "slabs automove x": BAD_FORMAT,
  "slabs automove ratio 0.5": "OK",
  "slabs automove ratio": "ERROR",
  "slabs reassign 1 1": "SAME src and dst class are identical",
  "slabs reassign 1 99": "BADCLASS invalid src or dst class id",
  "slabs reassign x 2": BAD_FORMAT,
  "extstore item_size 5": "OK",
  "extstore item_size x": "ERROR",
  "extstore max_frag 0.5": "OK",
  "extstore free_memchunks 1 2": "OK",
  "extstore free_memchunks 1": "ERROR",
  "extstore nonsense 1": "ERROR",
  "watch nonsense": "ERROR",
};

async function checkReplies(t, server, replies) {
  const client = await server.connect();
  for (const [line, reply] of Object.entries(replies)) {
    t.equal(await client.exchange(`${line}\r\n`), reply && `${reply}\r\n`, line);
  }
}

t.test("admin commands answer as Memcached does", async (t) => {
  const options = { threads: 2, flash: "256m", args: ["-A"] };
  // Not asked of Memcached, which now and then refuses it so soon after `disable`.
  const ourReplies = { ...SHARED_REPLIES, "lru_crawler enable": "OK" };
  await checkReplies(t, await startServer(t, options), ourReplies);
  if (!needs(t, "memcached")) return;
  await checkReplies(
    t,
    await startServer(t, { ...options, mode: "memcached", args: ["-A", "-o", "track_sizes"] }),
    SHARED_REPLIES,
  );
});

t.test("switches forbid their commands", async (t) => {
  const server = await startServer(t, { args: ["-F", "-X", "-W", "-I", "16m"] });
  const client = await server.connect();
  await client.set("kept", "value");
  await checkReplies(t, server, {
    flush_all: "CLIENT_ERROR flush_all not allowed",
    shutdown: "SERVER_ERROR: shutdown not enabled",
    watch: "CLIENT_ERROR watch commands not allowed",
    "stats cachedump 1 0": "CLIENT_ERROR stats cachedump not allowed",
    "stats detail dump": "CLIENT_ERROR stats detail not allowed",
    "stats hotkeys": "CLIENT_ERROR stats hotkeys not allowed",
    "stats bigkeys": "CLIENT_ERROR stats bigkeys not allowed",
    "stats prefixes": "CLIENT_ERROR stats prefixes not allowed",
    "lru_crawler metadump all": "ERROR metadump not allowed",
    "lru_crawler mgdump all": "ERROR key dump not allowed",
    "cache_memlimit 16": "MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust",
    "stats extstore": "END",
    "lru_crawler disable": "OK",
    "lru_crawler crawl all": "CLIENT_ERROR lru crawler disabled",
  });
  const binary = await server.connect();
  t.equal((await binary.binary(Op.flush)).status, Status.authFailure);
  t.not((await binary.binary(Op.stat, { key: "detail dump" })).status, Status.ok);
  t.equal(String(await client.get("kept")), "value");
  t.equal((await server.stats()).cmd_flush, 2);
  t.match(await client.command("snapshot"), /^SERVER_ERROR .*--snapshot-file/);
});

t.test("flush_all", async (t) => {
  const server = await startServer(t, { threads: 3 });
  const client = await server.connect();
  const keys = Array.from({ length: 30 }, (_, index) => `key${index}`);
  const sets = keys.map((key) => `set ${key} 0 0 1 noreply\r\nx\r\n`).join("");
  const get = `get ${keys.join(" ")}\r\n`;
  const hits = async () => (await client.send(get).items()).length;

  t.equal(await client.exchange(sets, "flush_all\r\n", get), "OK\r\nEND\r\n", "hides every shard");
  t.equal((await client.stats()).reclaimed, keys.length, "and what it frees counts as reclaimed");
  client.send("flush_all noreply\r\n", sets);
  t.equal(await hits(), keys.length, "spares what follows it");

  t.equal(await client.command("flush_all 1000"), "OK");
  t.equal(await hits(), keys.length, "waits for its delay");
  t.equal(await client.command("flush_all 1"), "OK");
  await until(async () => (await hits()) === 0, "the flush that replaced it");

  await client.exchange(sets);
  const binary = await server.connect();
  t.match(await binary.binary(Op.flush, { extras: u32(1000), opaque: 7 }), {
    status: 0,
    opaque: 7,
  });
  t.equal(await hits(), keys.length);
  t.equal((await binary.send(packet(Op.flushq)).binary(Op.noop)).op, Op.noop, "quiet is silent");
  t.equal(await hits(), 0);
});

t.test("cache_memlimit moves the limit down and up", async (t) => {
  const server = await startServer(t, { threads: 2, memoryMiB: 32 });
  const client = await server.connect();
  const fill = async (prefix, count) => {
    for (let i = 0; i < count; i++) {
      client.send(`set ${prefix}${i} 0 0 10000 noreply\r\n`, valueOf(prefix, i, 10_000), "\r\n");
    }
    return client.stats();
  };
  t.ok((await fill("a", 2000)).bytes > 16 * MiB);
  t.equal(await client.command("cache_memlimit 8"), "OK");
  await server.untilStats((stats) => stats.bytes <= 8 * MiB);
  t.equal(await client.command("cache_memlimit 128"), "OK");
  const { evictions } = await server.stats();
  t.has(await fill("b", 5000), { evictions, limit_maxbytes: 128 * MiB });
  t.equal((await server.stats("settings")).maxbytes, 128 * MiB);
});

t.test("shutdown stops the server, without a reply", async (t) => {
  const server = await startServer(t, { args: ["-A"] });
  const client = await server.connect();
  t.equal(await client.send("shutdown graceful\r\n").rest(), "");
  t.same(await server.exited, { code: 0, signal: null });
  t.notMatch(server.log, /failed/);
});

t.test("stats conns is in order of descriptor, and shows who is sending a value", async (t) => {
  const server = await startServer(t, { threads: 3 });
  for (const size of [6, 6, 100_000, 6]) (await server.connect()).send(`set key 0 0 ${size}\r\n`);
  const conns = await until(async () => {
    const fields = await server.stats("conns");
    return Object.values(fields).filter((value) => value === "conn_nread").length === 4 && fields;
  });
  const fds = Object.keys(conns).map((name) => parseInt(name));
  t.strictSame(
    fds,
    fds.toSorted((a, b) => a - b),
  );
});

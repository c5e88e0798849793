import t from "tap";
import { startServer, valueOf } from "../support/server.mjs";

const server = await startServer(t, { threads: 3, memoryMiB: 8 });
const client = await server.connect();

async function watch(t, kinds = "") {
  const watcher = await server.connect();
  const before = (await server.stats()).log_watchers;
  t.equal(await watcher.command(`watch ${kinds}`), "OK");
  t.teardown(async () => {
    watcher.close();
    await server.untilStats((stats) => stats.log_watchers === before);
  });
  const next = async () => (await watcher.readThrough("\n")).replace(/^ts=\d+\.\d{6} gid=\d+ /, "");
  return { watcher, next };
}

t.test("verbosity 2 logs each request, after its time", async (t) => {
  await client.exchange("verbosity 2\r\nget logged\r\nverbosity 0\r\n");
  const [line] = await server.untilLogged(/.*get logged\n/);
  t.match(line, /^\d{4}-\d\d-\d\dT[\d:.]{12}Z <\d+ get logged\n$/);
});

t.test("a watcher hears the kinds that it asked for", async (t) => {
  const { next } = await watch(t, "fetchers mutations deletions");
  await client.exchange(
    "get a/b\r\nset a/b 0 100 2\r\nhi\r\nadd a/b 0 0 1\r\nx\r\nget a/b\r\ndelete a/b\r\n",
  );
  const [field] = Object.entries(await client.stats("conns")).find(([, value]) =>
    String(value).endsWith(`:${client.socket.localPort}`),
  );
  const cfd = `cfd=${parseInt(field)}`;
  // As in Memcached, each command's lookup is a line too.
  const miss = `type=item_get key=a%2Fb status=not_found clsid=0 ${cfd} size=0`;
  const hit = `type=item_get key=a%2Fb status=found clsid=1 ${cfd} size=2`;
  for (const line of [
    miss,
    miss,
    `type=item_store key=a%2Fb status=stored cmd=set ttl=100 clsid=1 ${cfd} size=2`,
    hit,
    `type=item_store key=a%2Fb status=not_stored cmd=add ttl=0 clsid=1 ${cfd} size=1`,
    hit,
    hit,
    "type=deleted key=a%2Fb cmd=delete clsid=1 size=2",
  ]) {
    t.equal(await next(), `${line}\n`);
  }
});

t.test("and fetchers alone by default", async (t) => {
  const { next } = await watch(t);
  await client.exchange("set key 0 0 1\r\nx\r\nget key\r\n");
  t.match(await next(), /^type=item_get key=key status=not_found /);
  t.match(await next(), /^type=item_get key=key status=found /);
});

t.test("a miss says if the item had expired", async (t) => {
  const { next } = await watch(t);
  // On one key and in one write, so that the background sweep cannot come between them.
  await client.exchange("set old 0 -1 1\r\nx\r\nget old\r\nget old\r\n");
  for (const status of ["not_found", "expired", "not_found"]) {
    t.match(await next(), `type=item_get key=old status=${status} `);
  }
});

t.test("connevents", async (t) => {
  const { next } = await watch(t, "connevents");
  for (const [line, reason] of Object.entries({ quit: "normal", "GET / HTTP/1.1": "error" })) {
    const visitor = await server.connect();
    const peer = `rip=127.0.0.1 rport=${visitor.socket.localPort} transport=tcp`;
    const [, fd] = new RegExp(`^type=conn_new ${peer} cfd=(\\d+)\n`).exec(await next());
    visitor.send(`${line}\r\n`);
    t.equal(await next(), `type=conn_close ${peer} reason=${reason} cfd=${fd}\n`);
  }
});

t.test("evictions", async (t) => {
  const { next } = await watch(t, "evictions");
  await client.exchange("flush_all\r\n");
  for (let i = 0; i < 1200; i++) await client.set(`fill${i}`, valueOf("fill", i, 10_000));
  t.match(await next(), /^type=eviction key=fill\d+ fetch=no ttl=-1 la=\d+ clsid=1 size=10000\n/);
});

t.test("there are 20 places, which silent watchers give back when they leave", async (t) => {
  for (let i = 0; i < 20; i++) await watch(t, "sysevents");
  t.equal(await client.command("watch"), "WATCHER_TOO_MANY log watcher limit reached");
  const states = Object.values(await client.stats("conns"));
  t.equal(states.filter((state) => state === "conn_watch").length, 20);
});

t.test("a watcher that does not read only loses lines", async (t) => {
  const { watcher } = await watch(t);
  watcher.socket.pause();
  const gets = `get ${"%".repeat(250)}\r\n`.repeat(500);
  while ((await client.stats()).log_watcher_skipped === 0) await client.exchange(gets);
  watcher.socket.resume();
  await watcher.readThrough("\nskipped=");
  t.match(await watcher.readThrough("\n"), /^[1-9]\d*\n$/);
});

t.test("nothing is observed once nobody watches", async (t) => {
  const change = await server.statsChange(() => client.exchange("get key\r\n".repeat(100)));
  t.has(change, { cmd_get: 100, log_worker_written: 0 });
});

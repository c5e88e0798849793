import { execFileSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { atLeast, restsQuietly, scenario, withinMemoryBound } from "../support/scenario.mjs";
import { needs, until } from "../support/server.mjs";

const descriptorsOf = (server) => readdirSync(`/proc/${server.pid}/fd`).length;

async function connectMany(server, count) {
  const clients = [];
  while (clients.length < count) clients.push(await server.connect());
  return clients;
}

scenario("idle_timeout closes idle connections only", async (t, start) => {
  const server = await start({ threads: 2, args: ["-o", "idle_timeout=1"] });
  const [idle, busy] = await connectMany(server, 2);
  const sinceMs = performance.now();
  await idle.command("mn");
  await until(async () => (await busy.command("mn")) && idle.closed, "the idle one to be closed");
  atLeast(t, Math.round(performance.now() - sinceMs), 950, "ms for which it was let be");
  t.match(await busy.stats(), { idle_kicks: 1 });
});

scenario("-c turns away the connections past it", async (t, start) => {
  const server = await start({ threads: 2, args: ["-c", "100"] });
  const clients = await connectMany(server, 100);
  const replies = await Promise.all(clients.map((client) => client.command("mn")));
  t.same(new Set(replies), new Set(["MN"]), "that many are served");
  t.equal(await (await server.connect()).rest(), "ERROR Too many open connections\r\n");
  t.match(await clients[0].stats(), { curr_connections: 100, rejected_connections: 1 });

  clients.pop().close();
  await until(async () => (await clients[0].stats()).curr_connections === 99);
  t.equal(await (await server.connect()).command("mn"), "MN", "until one leaves");
});

scenario("with no_maxconns_fast they wait their turn instead", async (t, start) => {
  const server = await start({ args: ["-c", "100", "-o", "no_maxconns_fast"] });
  const clients = await connectMany(server, 101);
  const waiting = clients[100].command("mn");
  await until(async () => (await clients[0].stats()).accepting_conns === 0);
  t.match(await clients[0].stats(), { curr_connections: 100, rejected_connections: 0 });
  clients[1].close();
  t.equal(await waiting, "MN");
});

scenario("running out of descriptors does not spin, and passes", async (t, start) => {
  if (!needs(t, "prlimit")) return;
  const server = await start({ threads: 2 });
  const first = await server.connect();
  await first.command("mn");
  const limit = descriptorsOf(server) + 10;
  execFileSync("prlimit", [`--pid=${server.pid}`, `--nofile=${limit}`]);
  const crowd = await connectMany(server, 40);
  await until(() => descriptorsOf(server) >= limit - 1);

  await restsQuietly(t, server);
  t.equal(await first.set("key", "value"), "STORED", "connected clients are served meanwhile");
  for (const client of crowd) client.close();
  const served = async () => (await server.connect()).command("mn").catch(() => "");
  t.ok(await until(async () => (await served()) === "MN"), "and new ones afterwards");
});

scenario("a thousand connections come and go, and leave nothing behind", async (t, start) => {
  const server = await start({ threads: 3, memoryMiB: 8 });
  await server.stats();
  const descriptors = descriptorsOf(server);
  for (let round = 0; round < 2; round++) {
    const clients = await connectMany(server, 900);
    const echoes = clients.map((client, id) =>
      client.exchange(`set ${id} ${round} 0 0 noreply\r\n\r\nmg ${id} f k\r\n`),
    );
    const wanted = clients.map((_, id) => `HD f${round} k${id}\r\n`);
    t.equal((await Promise.all(echoes)).join(""), wanted.join(""), "each gets its own reply");
    for (const client of clients) client.close();
    await server.untilStats((stats) => stats.curr_connections === 1);
  }
  // Each worker's libuv keeps one descriptor in reserve once it has had a socket.
  t.ok(await until(() => descriptorsOf(server) <= descriptors + 3), "descriptors are given back");
  withinMemoryBound(t, server);
});

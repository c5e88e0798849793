/** Crowds of healthy clients cost no item and no connection, and a slow one delays only itself. */
import { join } from "node:path";
import { issue } from "../io/certificates.mjs";
import { Dataset } from "../support/dataset.mjs";
import { policyScenario, scenario, withinMemoryBound } from "../support/scenario.mjs";
import { KiB, MiB, needs, scratch } from "../support/server.mjs";

async function connectMany(server, count, options) {
  const clients = [];
  while (clients.length < count) clients.push(await server.connect(options));
  return clients;
}

async function harmsNobody(t, server) {
  t.match(await server.stats(), { evictions: 0, stall_kicks: 0 });
  withinMemoryBound(t, server);
}

scenario("a burst of writers evicts nothing, though keys nearly fill RAM", async (t, start) => {
  const server = await start({ memoryMiB: 8, flash: "256m" });
  const keys = new Dataset("small", 80_000, 100);
  await keys.store(await server.connect());
  const writers = await connectMany(server, 900);
  await Promise.all(writers.map((client, id) => new Dataset(`w${id}`, 6, 15_000).store(client)));
  t.equal(await keys.misses(writers[0]), 0);
  await harmsNobody(t, server);
});

policyScenario(
  "unfinished uploads hold up no smaller request, even in a full cache",
  async (t, start) => {
    const server = await start({ threads: 2, memoryMiB: 64, args: ["-I", "32m"] });
    const client = await server.connect();
    await Dataset.ofBytes("filler", 80 * MiB, 100 * KiB).store(client);
    const sizes = [30_000_000, 30_000_000, ...Array(30).fill(1_000_000)];
    const uploaders = await connectMany(server, sizes.length);
    for (const [id, uploader] of uploaders.entries()) {
      uploader.send(`set up${id} 0 0 ${sizes[id]}\r\n${"x".repeat(300_000)}`);
    }
    await server.untilStats((stats) => stats.client_memory_waiters > 0);
    const items = new Dataset("mine", 20, [10, 20_000, 200_000]);
    await items.store(client);
    t.equal(await items.misses(client), 0);
    t.match(await server.stats(), { stall_kicks: 0 }, "and none had to be closed for that");

    await server.untilLogged(/Closed the client tcp:127\.0\.0\.1:\d+: it sent nothing more/);
    withinMemoryBound(t, server);
  },
);

policyScenario(
  "values that are replaced under slow readers cost no other item",
  async (t, start) => {
    const server = await start({ socket: join(scratch(t), "socket") });
    const client = await server.connect();
    const items = Dataset.ofBytes("item", 30 * MiB, 4000);
    await items.store(client);
    const value = Buffer.alloc(1_000_000, "v");
    // Each reader keeps another version, until the ledger makes one wait.
    for (let round = 0; round < 200; round++) {
      await client.set("hot", value);
      const reader = await server.connect();
      reader.socket.pause().write("get hot\r\n");
      const isHeard = (stats) => stats.cmd_get > round || stats.client_memory_waiters > 0;
      const stats = await server.untilStats(isHeard);
      if (stats.client_memory_bytes > 4 * MiB) break;
    }
    t.equal(await items.misses(client), 0);
    await harmsNobody(t, server);
  },
);

policyScenario("a crowd of TLS readers fits the bound", async (t, start) => {
  if (!needs(t, "openssl")) return;
  const dir = scratch(t);
  const tls = { ca: issue(dir, "localhost").cert, servername: "localhost" };
  const args = ["-Z", "-o", "ssl_chain_cert=localhost.crt,ssl_key=localhost.key"];
  const server = await start({ dir, memoryMiB: 16, args, host: "notls:127.0.0.1,127.0.0.1" });
  const items = Dataset.ofBytes("item", 12 * MiB, 4000);
  await items.store(await server.connect());
  const options = { port: server.ports[1], tls };
  const readers = await Promise.all(Array.from({ length: 500 }, () => server.connect(options)));
  const some = (id) => items.where((index) => index % 150 === id % 150);
  const misses = await Promise.all(readers.map((reader, id) => some(id).misses(reader)));
  t.equal(Math.max(...misses), 0);
  await harmsNobody(t, server);
});

policyScenario(
  "large values that all hash to one shard stay in a half-empty cache",
  async (t, start) => {
    const server = await start({ threads: 4, memoryMiB: 64, args: ["-I", "8m"] });
    const client = await server.connect();
    // A shard's CAS tokens are alike but for multiples of the number of shards.
    const keys = [];
    for (let id = 0; keys.length < 5; id++) {
      const token = Number(/c(\d+)/.exec(await client.command(`ms k${id} 0 c\r\n`))[1]);
      if (token % 4 === 0) keys.push(`k${id}`);
    }
    for (const key of keys) await client.set(key, Buffer.alloc(6 * MiB, key));
    for (const key of keys) t.equal(await client.command(`mg ${key} s`), `HD s${6 * MiB}`);
    await harmsNobody(t, server);
  },
);

for (const pageBytes of [16 * KiB, 64 * KiB]) {
  policyScenario(
    `with pages of ${pageBytes} B, a crowd leaves room for a large set`,
    async (t, start) => {
      const env = { DASHCACHED_PAGE_BYTES: pageBytes };
      const server = await start({ memoryMiB: 16, flash: "64m", env, args: ["-I", "4m"] });
      const clients = await connectMany(server, 900);
      for (const client of clients) client.send("get unfinished");
      await server.untilStats((stats) => stats.bytes_read >= 900 * "get unfinished".length);
      await Promise.all(clients.map((client) => client.command("")));
      for (const client of clients) client.close();
      const items = new Dataset("item", 12, [2_000_000, 20_000, 100]);
      const client = await server.connect();
      await items.store(client);
      t.equal(await items.misses(client), 0);
      await harmsNobody(t, server);
    },
  );
}

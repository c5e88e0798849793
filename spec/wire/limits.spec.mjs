/** Slow, stalled and flooding clients neither break the memory bound nor block the rest. */
import { join } from "node:path";
import { bytes, Op, packet, storeExtras } from "../support/binary.mjs";
import { Dataset } from "../support/dataset.mjs";
import { longScenario, restsQuietly, sameBytes, withinMemoryBound } from "../support/scenario.mjs";
import { MiB, scratch, until, valueOf } from "../support/server.mjs";

const CROWD = 300;

/** On a unix socket the kernel buffers little, so the server soon feels a stall itself. */
const startForCrowd = (t, start, options) =>
  start({ memoryMiB: 32, flash: "512m", socket: join(scratch(t), "socket"), ...options });

/** Clients that send `inputOf(index)` and never read. */
async function stalledCrowd(server, inputOf) {
  const crowd = [];
  for (let index = 0; index < CROWD; index++) {
    const client = await server.connect();
    client.socket.pause().write(inputOf(index));
    crowd.push(client);
  }
  return crowd;
}

/** Waits until the server has done all that it will do for the clients it has. */
async function untilStill(server) {
  let [last, sinceMs] = [];
  await until(async () => {
    const { cmd_get, cmd_set, tiered_disk_reads } = await server.stats();
    const progress = `${cmd_get} ${cmd_set} ${tiered_disk_reads}`;
    if (progress !== last) [last, sinceMs] = [progress, performance.now()];
    return performance.now() - sinceMs > 200;
  }, "the server to stop working for stalled clients");
}

async function servesOthers(t, server) {
  const client = await server.connect();
  const items = new Dataset("other", 40, [10, 4000, 20_000, 500_000]);
  await items.store(client);
  t.equal(await items.misses(client), 0, "another client is served");
  client.close();
}

async function outlasts(t, server, crowd) {
  await untilStill(server);
  await servesOthers(t, server);
  for (const client of crowd) client.close();
  await server.untilStats((stats) => stats.curr_connections === 1);
  await servesOthers(t, server);
  withinMemoryBound(t, server);
}

longScenario("a get of many large values streams, and waits for its reader", async (t, start) => {
  const server = await start({ threads: 2, memoryMiB: 16, flash: "512m", args: ["-I", "2m"] });
  const client = await server.connect();
  const items = new Dataset("item", 50, 1_500_000);
  await items.store(client);
  const indexes = Array.from({ length: 300 }, (_, at) => at % items.count);

  client.socket.pause();
  client.send(`get ${indexes.map((index) => items.key(index)).join(" ")}\r\n`);
  await untilStill(server);
  await servesOthers(t, server);
  await restsQuietly(t, server);

  client.socket.resume();
  let whole = 0;
  for (const index of indexes) whole += (await client.item()).value.equals(items.value(index));
  t.equal(whole, indexes.length, "450 MB come back whole");
  t.equal(await client.line(), "END");
  withinMemoryBound(t, server);
});

longScenario("a reply in progress keeps its bytes when the key changes", async (t, start) => {
  const server = await startForCrowd(t, start, { memoryMiB: 16, args: ["-I", "4m"] });
  const [reader, writer] = [await server.connect(), await server.connect()];
  const value = valueOf("key", 0, 3_000_000);
  await writer.set("key", value);
  t.equal(await reader.command("mg key v"), `VA ${value.length}`);
  reader.socket.pause();
  await writer.set("key", valueOf("key", 1, value.length));
  await writer.command("delete key");
  await Dataset.ofBytes("filler", 32 * MiB, [value.length, 4000]).store(writer);
  reader.socket.resume();
  sameBytes(t, await reader.read(value.length), value, "to the last byte");
});

longScenario("a get of 200,000 keys on one line", async (t, start) => {
  const server = await start({ threads: 3, memoryMiB: 16, flash: "64m", flashOnly: true });
  const client = await server.connect();
  const items = new Dataset("item", 200_000, 100);
  const present = items.where((index) => index % 50 === 0);
  await present.store(client);
  client.send(`get ${items.indexes.map((index) => items.key(index)).join(" ")}\r\n`);
  const keys = (await client.items()).map((item) => item.key);
  t.equal(keys.join(), present.indexes.map((index) => items.key(index)).join());
  withinMemoryBound(t, server);
});

for (const [threads, size] of [
  [1, 15_000],
  [3, 15_000],
  [3, 900_000],
]) {
  longScenario(
    `hundreds of clients ask for ${size} B values and never read, -t ${threads}`,
    async (t, start) => {
      const server = await startForCrowd(t, start, { threads });
      const items = Dataset.ofBytes("item", 100 * MiB, size);
      const loader = await server.connect();
      await items.store(loader);
      const gets = (from) =>
        Array.from({ length: 2000 }, (_, at) => `get ${items.key((from + at) % items.count)}\r\n`);
      const crowd = await stalledCrowd(server, (index) => gets(index * 37).join(""));
      await outlasts(t, server, [loader, ...crowd]);
    },
  );
}

longScenario("hundreds of clients send half a value and stop", async (t, start) => {
  const server = await startForCrowd(t, start, { threads: 2 });
  const body = Buffer.alloc(1_000_000, "v");
  const halves = [
    bytes("set text 0 0 1000000\r\n", body.subarray(0, 900_000)),
    bytes("ms inline 16000\r\n", body.subarray(0, 15_000)),
    packet(Op.set, { key: "binary", extras: storeExtras(), value: body }).subarray(0, 900_000),
  ];
  await outlasts(t, server, await stalledCrowd(server, (index) => halves[index % halves.length]));
  t.equal(await (await server.connect()).command("get text inline binary"), "END");
});

longScenario(
  "hundreds of clients flood it with cheap requests and never read",
  async (t, start) => {
    const server = await startForCrowd(t, start, { threads: 2 });
    const loader = await server.connect();
    await loader.set("key", "v".repeat(500));
    const floods = [
      Buffer.alloc(4 * MiB, "get key\r\n"),
      bytes("get ", Buffer.alloc(4 * MiB, "key ")),
      Buffer.alloc(4 * MiB, `set ${"k".repeat(251)} 0 0 -1\r\n`),
      Buffer.alloc(4 * MiB, packet(Op.get, { key: "key" })),
      Buffer.alloc(4 * MiB, "x"),
    ];
    const adminFlood = Buffer.alloc(4 * MiB, "stats\r\n");
    const inputOf = (index) => (index % 30 === 0 ? adminFlood : floods[index % floods.length]);
    await outlasts(t, server, [loader, ...(await stalledCrowd(server, inputOf))]);
  },
);

longScenario("many writers of large values are slowed, not refused", async (t, start) => {
  const server = await start({ threads: 2, memoryMiB: 16, flash: "512m" });
  const sets = Array.from({ length: 60 }, (_, id) => new Dataset(`writer${id}`, 3, 1_000_000));
  await Promise.all(sets.map(async (items) => items.store(await server.connect())));
  const misses = await Promise.all(sets.map(async (items) => items.misses(await server.connect())));
  t.equal(Math.max(...misses), 0, "and all read back at once");
  withinMemoryBound(t, server);
});
